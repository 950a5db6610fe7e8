"""What a scenario can start from in a service folder: saved scenarios and published studies.

A saved scenario is never overwritten or deleted.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from pathlib import Path

from emsplan.changes.formats import changes_from, changes_json, is_saved_scenario
from emsplan.changes.strategy import UseStrategy
from emsplan.core.change import Change
from emsplan.core.time_zones import load_time_zone
from emsplan.errors import InputError
from emsplan.ingest.files.names import normalise_label
from emsplan.ingest.files.opening import read_json
from emsplan.ingest.files.writing import format_json, write_atomically
from emsplan.service import Service
from emsplan.studies.publishing import PLAN_FILE, list_plan_dates
from emsplan.studies.what_if.study import WhatIfStudy

FOLDER, EARLIER = "scenarios", "earlier"
LONGEST_NAME = 80
_FILES = "[!.]*.json"
_DEVICES = r"con|prn|aux|nul|com\d|lpt\d"  # Windows has no file of such a name
_STUDIES = {"roster": "roster study", "site": "siting study", "relocation": "relocation study"}


@dataclass(frozen=True)
class SavedScenario:
    file: str  # its name in the folder
    name: str
    saved: str = ""  # when, on the service's clock
    changes: Sequence[Change] = ()
    fault: str = ""  # why the file cannot be read, if it cannot


def list_starts(service: Service) -> dict[str, str]:
    """Give each published file's path and what to call it, with the latest plan first."""
    plans = {
        f"plans/{day}/{PLAN_FILE}": f"the plan for {day}" for day in list_plan_dates(service)[::-1]
    }
    studies = {f"{kind}/{kind}.json": f"the {name}" for kind, name in _STUDIES.items()}
    return plans | {file: name for file, name in studies.items() if service.resolve(file).exists()}


def read_start(service: Service, study: WhatIfStudy, file: str) -> list[Change]:
    """Read one of those files. With none, the start is today's practice."""
    if not file:
        return []
    if (name := list_starts(service).get(file)) is None:
        raise InputError(f"{file} is not among the published files. Reload the page.")
    changes = study.read(service.resolve(file))
    return [replace(c, origin=name) if isinstance(c, UseStrategy) else c for c in changes]


def list_saved(service: Service) -> list[SavedScenario]:
    """List the latest first. A file that cannot be read is listed, with its fault."""
    found = map(_read, (service.folder / FOLDER).glob(_FILES))
    return sorted(found, key=lambda saved: (saved.saved, saved.file), reverse=True)


def open_saved(service: Service, file: str) -> SavedScenario:
    return _read(_path(service, file))


def save(service: Service, name: str, changes: Sequence[Change]) -> SavedScenario:
    """Save a scenario. One that had this name is kept in the folder of earlier ones."""
    name = " ".join(name.split())
    unprintable = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
    if unprintable or not 0 < len(name) <= LONGEST_NAME:
        raise InputError(f"Give the scenario a name of 1 to {LONGEST_NAME} printable characters.")
    folder, now = service.folder / FOLDER, datetime.now(load_time_zone(service.settings.timezone))
    document = {"scenario": name, "saved": now.isoformat(timespec="seconds")}
    with service.lock("scenarios"):
        folder.mkdir(exist_ok=True)
        readable = (saved for saved in list_saved(service) if not saved.fault)
        same = [saved for saved in readable if normalise_label(saved.name) == normalise_label(name)]
        path = folder / same[0].file if same else _unused(folder, file_stem(name))
        if same:
            _keep(path)
        write_atomically(path, format_json(document | changes_json(changes)))
    return _read(path)


def put_away(service: Service, file: str) -> Path:
    """Move a scenario into the folder of earlier ones, and give its path there."""
    with service.lock("scenarios"):
        path = _path(service, file)
        kept = _keep(path)
        path.unlink()
    return kept


def file_stem(name: str) -> str:
    """Make a file name that is safe on every system, and easy to type."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    stem = "-".join(re.findall(r"[a-z0-9]+", plain))[:60] or "scenario"
    return f"{stem}-scenario" if re.fullmatch(_DEVICES, stem) else stem


def _path(service: Service, file: str) -> Path:
    """Find the file in the folder's own list, so that a name cannot lead outside it."""
    for path in (service.folder / FOLDER).glob(_FILES):
        if path.name == file:
            return path
    raise InputError(f"There is no saved scenario {file!r} any more. Reload the page.")


def _read(path: Path) -> SavedScenario:
    source = f"{FOLDER}/{path.name}"
    try:
        data = read_json(path)
        changes = changes_from(data, source)
    except InputError as error:
        return SavedScenario(path.name, path.stem, fault=str(error))
    except OSError as error:
        return SavedScenario(path.name, path.stem, fault=f"Cannot read {source}: {error.strerror}.")
    name = data["scenario"] if is_saved_scenario(data) else path.stem
    return SavedScenario(path.name, name, str(data.get("saved", "")), changes)


def _keep(path: Path) -> Path:
    (earlier := path.parent / EARLIER).mkdir(exist_ok=True)
    kept = _unused(earlier, path.stem)
    write_atomically(kept, path.read_bytes())
    return kept


def _unused(folder: Path, stem: str) -> Path:
    paths = (folder / (f"{stem}-{n}.json" if n > 1 else f"{stem}.json") for n in count(1))
    return next(path for path in paths if not path.exists())
