"""Write the settings that read a dispatch export, for `emsplan init`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emsplan.errors import InputError
from emsplan.ingest.exports import list_exports
from emsplan.ingest.files.writing import write_atomically
from emsplan.ingest.settings_builder import SettingsBuilder
from emsplan.ingest.store.refresh import load_history, refresh
from emsplan.service import SETTINGS_FILE, Service
from emsplan.settings import Settings
from emsplan.settings.file import format_settings

_DEFAULT_WITHIN_MIN = 8.0


@dataclass(frozen=True)
class InitResult:
    path: Path
    settings: Settings
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    summary: dict[str, Any]  # of the first refresh


def create_service_files(
    folder: str | Path,
    calls: str | Path,
    *,
    fleet: int,
    stations: str | Path | None = None,
    hospitals: str | Path | None = None,
    timezone: str | None = None,
    within_min: float | None = None,
    bls: int | None = None,
    als: int | None = None,
    force: bool = False,
    date_order: str | None = None,
    epsg: int | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    all_calls: bool = False,
    utc_is_local: bool = False,
) -> InitResult:
    """Write emsplan.toml and fill the store.

    `columns` names any columns that are not recognised. With `all_calls`, every type of call counts
    as medical.
    """
    folder = Path(folder).expanduser().resolve()
    path = folder / SETTINGS_FILE
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Edit it, or add --force to write it anew.")
    shared = _drop_none(epsg=epsg, encoding=encoding)
    places = _drop_none(stations=stations, hospitals=hospitals)
    builder = SettingsBuilder(
        {
            "timezone": timezone or "UTC",
            "fleet": _complete_fleet(fleet, bls, als),
            "targets": {
                1: {"within_min": _DEFAULT_WITHIN_MIN if within_min is None else within_min}
            },
            "calls": {
                "path": make_stored_path(folder, calls),
                **shared,
                **_drop_none(date_order=date_order, utc_is_local=utc_is_local or None),
            },
        }
        | {
            kind: {"path": make_stored_path(folder, file), **shared}
            for kind, file in places.items()
        }
    )
    others = [Path(file).expanduser() for file in places.values()]
    paths = list_exports(Path(calls).expanduser(), folder, others)
    if not paths:
        raise InputError(f"{calls} holds no export. Put a CSV, xlsx or Parquet file there.")
    sample = builder.recognise(paths, columns or {})
    builder.locate(sample, folder, guess_time_zone=timezone is None)
    builder.interpret(paths, sample, all_calls=all_calls)
    builder.set_targets(given=within_min is not None)
    settings = builder.build()
    folder.mkdir(parents=True, exist_ok=True)
    # The store comes first, so that settings which cannot read the log are never left behind.
    summary = refresh(Service(folder, settings), accept=True).summary
    service = Service(folder, settings)
    if builder.may_be_reversed(summary) and builder.reverse_if_contradicted(load_history(service)):
        settings = builder.build()
        summary = refresh(Service(folder, settings), accept=True).summary
    builder.note_ranking()
    write_atomically(path, format_settings(settings))
    if not summary["job_times"]:
        builder.assumed.append(
            "The log has no job times, so the defaults under [jobs] and [travel] apply."
        )
    warnings = (*builder.warnings, *summary["warnings"])
    return InitResult(path, settings, tuple(builder.assumed), warnings, summary)


def _drop_none(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _complete_fleet(units: int, bls: int | None, als: int | None) -> dict[str, int]:
    """Work out the count of one vehicle type from the other's."""
    if bls is None and als is not None:
        bls = max(0, units - als)
    elif als is None and bls is not None:
        als = max(0, units - bls)
    return _drop_none(units=units, bls=bls, als=als)


def make_stored_path(folder: Path, file: str | Path) -> str:
    """Make a path relative if it lies in the folder, so that the folder can be moved whole."""
    given = Path(file).expanduser()
    path = given.parent.resolve() / given.name if given.name != ".." else given.resolve()
    if not path.exists():
        raise InputError(f"There is no {file}. Check its name.")
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
