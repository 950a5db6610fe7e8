"""The scenarios saved in a service folder. None is ever overwritten or deleted."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path

from emsplan.core.zones import zone
from emsplan.errors import InputError
from emsplan.files.names import label
from emsplan.files.opening import read_json
from emsplan.files.scenarios import Scenario, is_saved_scenario, scenario_from, scenario_json
from emsplan.files.writing import json_text, write_whole
from emsplan.service import Service

FOLDER, EARLIER = "scenarios", "earlier"
LONGEST_NAME = 80
_DEVICES = r"con|prn|aux|nul|com\d|lpt\d"  # Windows has no file of such a name


@dataclass(frozen=True)
class Saved:
    file: str  # its name in the folder
    name: str
    saved: str = ""  # when, on the service's clock
    scenario: Scenario | None = None
    fault: str = ""  # why it has no scenario


def saved_scenarios(service: Service) -> list[Saved]:
    """The latest first. A file that cannot be read is listed, with its fault."""
    found = (_read(path) for path in (service.folder / FOLDER).glob("[!.]*.json"))
    return sorted(found, key=lambda saved: (saved.saved, saved.file), reverse=True)


def open_saved(service: Service, file: str) -> Saved:
    return _read(_path(service, file))


def save(service: Service, name: str, scenario: Scenario) -> Saved:
    """One that had this name is kept in the folder of earlier ones."""
    name = " ".join(name.split())
    if not 0 < len(name) <= LONGEST_NAME or any(
        unicodedata.category(letter) in ("Cc", "Cs") for letter in name
    ):
        raise InputError(f"Give the scenario a name of 1 to {LONGEST_NAME} printable characters.")
    folder, now = service.folder / FOLDER, datetime.now(zone(service.settings.timezone))
    document = {"scenario": name, "saved": now.isoformat(timespec="seconds")}
    with service.turn("scenarios"):
        folder.mkdir(exist_ok=True)
        same = [s for s in saved_scenarios(service) if s.scenario and label(s.name) == label(name)]
        path = folder / same[0].file if same else _unused(folder, file_stem(name))
        if same:
            _keep(path)
        write_whole(path, json_text(document | scenario_json(scenario)))
    return _read(path)


def put_away(service: Service, file: str) -> Path:
    """Off the list, and into the folder of earlier ones. Gives its place there."""
    with service.turn("scenarios"):
        path = _path(service, file)
        kept = _keep(path)
        path.unlink()
    return kept


def file_stem(name: str) -> str:
    """Safe on every system, and easy to type."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    stem = "-".join(re.findall(r"[a-z0-9]+", plain))[:60] or "scenario"
    return f"{stem}-scenario" if re.fullmatch(_DEVICES, stem) else stem


def _path(service: Service, file: str) -> Path:
    """Only what the folder lists can be named."""
    for path in (service.folder / FOLDER).glob("[!.]*.json"):
        if path.name == file:
            return path
    raise InputError(f"There is no saved scenario {file!r} any more. Reload the page.")


def _read(path: Path) -> Saved:
    source = f"{FOLDER}/{path.name}"
    try:
        data = read_json(path)
        scenario = scenario_from(data, source)
    except InputError as error:
        return Saved(path.name, path.stem, fault=str(error))
    except OSError as error:
        return Saved(path.name, path.stem, fault=f"Cannot read {source}: {error.strerror}.")
    name = data["scenario"] if is_saved_scenario(data) else path.stem
    return Saved(path.name, name, str(data.get("saved", "")), scenario)


def _keep(path: Path) -> Path:
    (earlier := path.parent / EARLIER).mkdir(exist_ok=True)
    kept = _unused(earlier, path.stem)
    write_whole(kept, path.read_bytes())
    return kept


def _unused(folder: Path, stem: str) -> Path:
    paths = (folder / f"{stem}{f'-{n}' * (n > 1)}.json" for n in count(1))
    return next(path for path in paths if not path.exists())
