import gc
import os
import shutil
import signal
import sys
from contextlib import ExitStack
from copy import deepcopy
from pathlib import Path

import pytest

# A shell starts background jobs with Ctrl-C ignored, and their children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Dozens of tests start the command, which would otherwise compile the whole source each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Imports and Numba make millions of lasting objects, which the collector need not search so often.
gc.set_threshold(200_000)

# The tests' tables are small, and each worker has a core: pools of threads would only wait.
for _name in ("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

# Each of these goes to one worker, which makes its server or its pages once. They start in this
# order, before the other files. The tests of flows need few kernels, so while they run the other
# worker compiles the rest for both.
_GROUPS = {
    "team": (
        *(f"flows/test_{name}" for name in ("deployments", "recovery", "cluster", "machines")),
        *("siting/test_study", "rostering/test_study", "relocation/test_study"),
        "project/test_tutorial",
    ),
    "kernels": ("public/test_studies", "studies/test_joint", "report/", "workbench/"),
    "embedded": ("flows/test_embedded",),
}
_SERVER_FIXTURES = {"team", "empty_mlflow", "browser"}
_team_server, _LAST_OF_TEAM = ExitStack(), pytest.StashKey[bool]()


def _place(item):
    """Return the test's place in the order of the run, and its group if it has one.

    A path may lie at any depth, so a folder keeps its group when it moves into another.
    """
    paths = [(group, path) for group, paths in _GROUPS.items() for path in paths]
    for place, (group, path) in enumerate(paths):
        if f"/{path}" in item.nodeid.split("::")[0]:
            return place, group
    return len(paths), None


def _is_slow(item):
    """Say whether the quick tier, `-m "not slow"`, leaves out a test that has no marker."""
    if _place(item)[1] or _SERVER_FIXTURES.intersection(item.fixturenames):
        return True
    # Of a test's random cases, the quick tier takes one in five.
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    return parameters.get("seed", 0) % 5 > 0


def pytest_itemcollected(item):
    _, group = _place(item)
    item.add_marker(pytest.mark.xdist_group(group or item.nodeid.split("::")[0]))
    if _is_slow(item):
        item.add_marker(pytest.mark.slow)


@pytest.hookimpl(trylast=True)  # once -k and -m have deselected tests
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: _place(item)[0])
    for item in [item for item in items if "team" in item.fixturenames][-1:]:
        item.stash[_LAST_OF_TEAM] = True


def pytest_runtest_teardown(item):
    if _LAST_OF_TEAM in item.stash:  # an idle server keeps polling its database
        _team_server.close()


@pytest.fixture(scope="session", autouse=True)
def _no_servers_of_the_user(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "MLFLOW_TRACK"))]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))  # with no profiles
        yield


@pytest.fixture(scope="session", autouse=True)
def _each_fit_made_once():
    """Calibration is half of a small plan, and many tests plan for one town.

    A fit is shared only where the whole world that it sees is the same, so a leak still shows.
    """
    from emsplan.fit.today.memory import NO_FIT_CACHE
    from emsplan.tasks.runtime.fingerprint import fingerprint

    fits, studies = {}, {"plan", "limits", "site", "roster", "relocation"}

    def recall(name, world, settings, more, find):
        key = fingerprint((name, world, settings.model_dump_json(exclude=studies), more))
        if key not in fits:
            fits[key] = find()
        return deepcopy(fits[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(NO_FIT_CACHE, "recall", recall)
        yield


@pytest.fixture(scope="session")
def team(tmp_path_factory):
    """The environment of a team with its own Prefect server, which spares a test starting one."""
    import rig

    with _team_server:
        yield _team_server.enter_context(rig.team_prefect(tmp_path_factory.mktemp("team")))


@pytest.fixture(scope="session")
def empty_mlflow(tmp_path_factory):
    """A database to copy, since making one takes seconds."""
    from emsplan.tasks.tracking.store import configure_mlflow, open_database

    configure_mlflow()
    database = tmp_path_factory.mktemp("mlflow") / "mlflow.db"
    open_database(database, database.parent.as_uri())
    return database


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A small synthetic service, which tests must leave as it is."""
    from emsplan.demo import create_demo_service

    folder = tmp_path_factory.mktemp("demo") / "town"
    return create_demo_service(folder, stations=6, units=7, calls_per_week=350, weeks=12)


@pytest.fixture(scope="session")
def demo_history(demo):
    from emsplan.ingest.store.refresh import load_history

    return load_history(demo)


@pytest.fixture(scope="session")
def demo_settings(demo):
    """Its settings with some of `plan` and `fleet` replaced."""

    def changed(fleet=None, **plan):
        data = demo.settings.model_dump(exclude_unset=True)
        # The limit is lax so that the clock never decides what a search finds.
        data["plan"] = {"methods": ["greedy"], "time_limit_s": 60, **plan}
        data["fleet"] |= fleet or {}
        return type(demo.settings).model_validate(data)

    return changed


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        found = [*map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))]
        found.append(playwright.chromium.executable_path)
        path = next((path for path in found if path and Path(path).exists()), None)
        if path is None:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop("no browser: install chromium, or run `playwright install chromium`")
        opened = playwright.chromium.launch(executable_path=path)
        yield opened
        opened.close()
