"""Set up a service folder for the synthetic city, in the same way as any other."""

from pathlib import Path

from emsplan.errors import InputError
from emsplan.ingest.files.writing import write_atomically
from emsplan.ingest.setup import propose_settings
from emsplan.service import SETTINGS_FILE, Service
from emsplan.settings.plan import INIT_LEVERS
from emsplan.synthetic import write_city

_MARKER = "SYNTHETIC.txt"
_NAME = "Demo city (synthetic data)"
_TIME_LIMIT_S = 8.0


def create_demo_service(folder: Path, *, lifelike: bool = False, **size: int) -> Service:
    """Write the city, unless the folder holds it already. The options are `write_city`'s."""
    marker, settings_file = folder / _MARKER, folder / SETTINGS_FILE
    if folder.is_dir() and any(folder.iterdir()) and not marker.exists():
        raise InputError(f"{folder} holds files that the demo did not write. Name a new folder.")
    if settings_file.exists():
        if size:
            raise InputError(f"{folder} holds a city already. Name a new folder for another.")
        return Service.open(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(marker, "emsplan demo wrote this folder. Its city and calls are invented.\n")
    city = write_city(folder, lifelike=lifelike, **size)
    setup = propose_settings(
        folder,
        city.calls,
        fleet=city.fleet,
        stations=city.stations,
        hospitals=city.hospitals,
        timezone=city.timezone,
        within_min=city.within_min,
    )
    setup.data |= {
        "name": _NAME,
        "plan": {"time_limit_s": _TIME_LIMIT_S, "levers": INIT_LEVERS},
        "run": {"stale_days": 36_500},  # no export will ever arrive
    }
    if city.roster and city.districts:
        setup.data["fleet"]["roster"] = city.roster.name
        setup.data["areas"] = {"path": city.districts.name, "name": "name"}
    setup.save()
    return Service.open(folder)
