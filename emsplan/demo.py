"""Set up a service folder for the synthetic city, in the same way as any other."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from emsplan.calls.history import History
from emsplan.calls.setup import init_service
from emsplan.calls.store.refresh import load_history
from emsplan.core.arrays import cores
from emsplan.errors import InputError
from emsplan.files.writing import write_whole
from emsplan.service import SETTINGS_FILE, Service
from emsplan.settings import Settings
from emsplan.settings.file import settings_text
from emsplan.settings.levers import USUAL_LEVERS
from emsplan.settings.plan import PlanSettings
from emsplan.settings.run import RunSettings
from emsplan.settings.service import AreaSettings
from emsplan.synthetic import write_city

_MARKER = "SYNTHETIC.txt"
_NAME = "Demo city (synthetic data)"
_TIME_LIMIT_S = 8.0
_CALLS_TO_COMPILE_ON = 200


def set_up(folder: Path, *, lifelike: bool = False, **size: int) -> Service:
    """Write the city, unless the folder holds it already. The options are `write_city`'s."""
    marker, settings_file = folder / _MARKER, folder / SETTINGS_FILE
    if folder.is_dir() and any(folder.iterdir()) and not marker.exists():
        raise InputError(f"{folder} holds files that the demo did not write. Name a new folder.")
    if settings_file.exists():
        if size:
            raise InputError(f"{folder} holds a city already. Name a new folder for another.")
        return Service.open(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_whole(marker, "emsplan demo wrote this folder. Its city and calls are invented.\n")
    city = write_city(folder, lifelike=lifelike, **size)
    setup = init_service(
        folder,
        city.calls,
        fleet=city.fleet,
        stations=city.stations,
        hospitals=city.hospitals,
        timezone=city.timezone,
        within_min=city.within_min,
    )
    overrides: dict[str, object] = {
        "name": _NAME,
        "plan": PlanSettings(time_limit_s=_TIME_LIMIT_S, levers=USUAL_LEVERS),
        "run": RunSettings(stale_days=36_500),  # no export will ever arrive
    }
    if city.roster and city.districts:
        overrides["fleet"] = setup.settings.fleet.model_copy(update={"roster": city.roster.name})
        overrides["areas"] = AreaSettings(path=city.districts.name, name="name")
    write_whole(settings_file, settings_text(setup.settings.model_copy(update=overrides)))
    return Service.open(folder)


@contextmanager
def compile_in_background(service: Service) -> Iterator[None]:
    """Compile the simulator on a second core, so that `joint` finds it in Numba's cache.

    Compiling takes a quarter of a first run. Numba compiles one function at a time in each process,
    so a thread would not help.
    """
    if cores() < 2:
        yield
        return
    history = load_history(service)
    sample = replace(history, calls=history.calls.head(_CALLS_TO_COMPILE_ON))
    sample = replace(sample, responses=sample.responses.clear(), labels=sample.labels.clear())
    process = multiprocessing.get_context("spawn").Process(
        target=_compile_simulator, args=(sample, service.settings), daemon=True
    )
    process.start()
    try:
        yield
    finally:
        process.terminate()
        process.join()


def _compile_simulator(history: History, settings: Settings) -> None:
    with suppress(Exception, KeyboardInterrupt):  # the plan itself reports what is wrong
        simulate_with_tactics(history, settings)


def simulate_with_tactics(history: History, settings: Settings) -> None:
    from emsplan.core.roster import Crew, Roster
    from emsplan.core.strategy import Strategy
    from emsplan.core.tactics import Tactics
    from emsplan.features.build import build_world
    from emsplan.features.model import fit_service
    from emsplan.joint.cells import fit_cells
    from emsplan.simulation.operations.simulator import OperationsSimulator

    model = fit_service(history, settings.model_copy(update={"areas": None}), history.days)
    world = build_world(history.calls, history.stations, model)
    tactics = Tactics(fit_cells(world)[0], dict.fromkeys(world.names, 1))
    OperationsSimulator(world).run(Strategy(Roster((Crew("1", world.names[0]),)), tactics=tactics))
