"""Publishing a study's files, so that a crash or a full disk loses nothing."""

import json
import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any
from uuid import uuid4

from emsplan.errors import InputError
from emsplan.ingest.files.formats import require_known_format
from emsplan.ingest.files.writing import format_json, swap_folders, write_atomically
from emsplan.service import Service

PLAN_FILE = "plan.json"
_EARLIER = "earlier"
_BESIDE = ".new"  # plan.new.csv stands in for a plan.csv that cannot be replaced

# Contents by file name. None means that this run has no such file, so an earlier one is deleted.
Files = Mapping[str, bytes | None]


def publish(service: Service, kind: str, document: Mapping[str, Any], files: Files) -> list[Path]:
    """Write KIND.json and the other files, and give their paths.

    A study with a date goes to plans/DATE/, and any other replaces its last files in KIND/.
    Where another program holds a file open, the new one goes beside it: see `warn_of_open_files`.
    """

    def write(folder: Path) -> list[str]:
        """Write the JSON last, so that it never describes files that are not there yet."""
        folder.mkdir(exist_ok=True)
        paths = [_put(folder / name, content) for name, content in files.items()]
        held = warn_of_open_files(filter(None, paths))
        noted = {"warnings": [*document.get("warnings", ()), *held]} if held else {}
        paths.append(_put(folder / f"{kind}.json", format_json({**document, **noted}).encode()))
        return [path.name for path in paths if path]

    with service.lock("publish"):
        if "date" in document:
            folder = service.plans / str(document["date"])
            names = _add_version(folder, write)
        else:
            names = write(folder := service.folder / kind)
    return [folder / name for name in names]


def warn_of_open_files(paths: Iterable[Path]) -> list[str]:
    """Warn of each published file that had to go beside the one that it replaces."""
    return [
        f"{path.name.replace(_BESIDE, '')} is open in another program or read-only, so it still "
        f"holds the earlier result. Use {path} instead."
        for path in paths
        if path.stem.endswith(_BESIDE)
    ]


def _put(path: Path, content: bytes | None) -> Path | None:
    beside = path.with_stem(path.stem + _BESIDE)
    if content is None:
        _remove(path)
    else:
        try:
            write_atomically(path, content)
        except PermissionError:
            if not path.exists():
                raise
            write_atomically(beside, content)
            return beside
    _remove(beside)
    return None if content is None else path


def _remove(path: Path) -> None:
    with suppress(PermissionError):
        path.unlink(missing_ok=True)


def _add_version(folder: Path, write: Callable[[Path], list[str]]) -> list[str]:
    """Write the folder so that it appears whole or not at all. The old one goes to earlier/N/."""
    # The draft lies beside the plans, since a rename cannot cross file systems. Its name is new
    # each time, since a leftover that holds an open file cannot be deleted.
    plans, unique = folder.parent, uuid4().hex[:8]
    draft, aside = plans / f".draft-{unique}", plans / f".{folder.name}.{unique}.aside"
    plans.mkdir(exist_ok=True)
    _recover(plans)
    with suppress(OSError, ValueError, KeyError, TypeError):  # a broken plan may be replaced
        _read(folder / PLAN_FILE)
    try:
        names = write(draft)
        if not folder.exists():
            draft.rename(folder)
            return names
        kept = _keep_earlier(folder, draft / _EARLIER)
        if not swap_folders(draft, folder):
            try:
                folder.rename(aside)
            except PermissionError:  # Windows renames no folder that holds an open file
                return _replace_in_place(folder, kept, write)
            draft.rename(folder)
        return names
    finally:
        _recover(plans)


def _replace_in_place(folder: Path, kept: Path, write: Callable[[Path], list[str]]) -> list[str]:
    """Replace the folder's files one by one, once the whole earlier version is safe."""
    (folder / _EARLIER).mkdir(exist_ok=True)
    kept.rename(folder / _EARLIER / kept.name)
    names = write(folder)
    held = {name.replace(_BESIDE, "") for name in names}
    for path in folder.iterdir():
        if path.is_file() and path.name not in {*names, *held}:
            _remove(path)
    return names


def read_plan(path: Path) -> dict[str, Any]:
    """Read a plan.json, given its path or its folder's."""
    path = path / PLAN_FILE if path.is_dir() else path
    try:
        return _read(path)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is not a plan. Restore it, or plan that date again.") from None


def list_plan_dates(service: Service) -> list[date]:
    """List the dates that have a plan, in order."""
    days = []
    for path in service.plans.glob(f"*/{PLAN_FILE}"):
        with suppress(ValueError):
            days.append(date.fromisoformat(path.parent.name))
    return sorted(days)


def last_plan(service: Service) -> dict[str, Any] | None:
    """Read the plan of the latest date, or give None if there is none or it is damaged."""
    with suppress(IndexError, OSError, InputError):
        return read_plan(service.plans / list_plan_dates(service)[-1].isoformat())
    return None


def _read(path: Path) -> dict[str, Any]:
    plan: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
    require_known_format(path, {"format": int(plan["format"])})
    return plan


def _keep_earlier(folder: Path, earlier: Path) -> Path:
    """Copy every version into `earlier`, and give the place of the latest."""

    def left_out(parent: str, names: list[str]) -> list[str]:
        """Excel notes who has a file open in a ~$ file, which nobody else may read."""
        top = Path(parent) == folder
        return [name for name in names if name.startswith("~$") or (top and name == _EARLIER)]

    if (folder / _EARLIER).is_dir():
        shutil.copytree(folder / _EARLIER, earlier, copy_function=_link, ignore=left_out)
    taken = [int(path.name) for path in earlier.glob("*") if path.name.isdecimal()]
    kept = earlier / str(max(taken, default=0) + 1)
    return shutil.copytree(folder, kept, copy_function=_link, ignore=left_out)


def _link(source: str, target: str) -> None:
    """Make a hard link, to save space. A table is copied, as a user may edit it in place."""
    if not source.endswith(".csv"):
        with suppress(OSError):  # not every file system has them
            os.link(source, target)
            return
    shutil.copy2(source, target)


def _recover(plans: Path) -> None:
    """Put back a plan that was set aside but not replaced, and drop the leftovers."""
    for aside in sorted(plans.glob(".*.aside"), key=lambda path: -path.stat().st_mtime):
        folder = plans / aside.name.split(".")[1]
        if folder.exists():
            shutil.rmtree(aside, ignore_errors=True)
        else:
            aside.rename(folder)
    for draft in plans.glob(".draft*"):
        shutil.rmtree(draft, ignore_errors=True)
