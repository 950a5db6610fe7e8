import gc
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

# A shell starts background jobs with Ctrl-C ignored, and their children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Dozens of tests start the command, which would otherwise compile the whole source each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Imports and Numba make millions of lasting objects, which the collector need not search so often.
gc.set_threshold(200_000)

# The longest files start first, or one worker would be left alone with them at the end.
_LONGEST = ("public/test_studies.py", "flows/test_", "/test_study.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not any(part in item.nodeid for part in _LONGEST))


@pytest.fixture(scope="session", autouse=True)
def _no_servers_of_the_user(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "MLFLOW_TRACK"))]:
            patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))  # with no profiles
        yield


@pytest.fixture(scope="session")
def team(tmp_path_factory):
    """The environment of a team with its own Prefect server, which spares a test starting one."""
    import rig

    with rig.team_prefect(tmp_path_factory.mktemp("team")) as env:
        yield env


@pytest.fixture(scope="session")
def empty_mlflow(tmp_path_factory):
    """A database to copy, since making one takes seconds."""
    from emsplan.tasks.tracking.database import open_database
    from emsplan.tasks.tracking.store import configure_mlflow

    configure_mlflow()
    database = tmp_path_factory.mktemp("mlflow") / "mlflow.db"
    open_database(database, database.parent.as_uri())
    return database


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """A small synthetic service, which tests must leave as it is."""
    from emsplan.demo import set_up

    folder = tmp_path_factory.mktemp("demo") / "town"
    return set_up(folder, stations=6, units=7, calls_per_week=350, weeks=12)


@pytest.fixture(scope="session")
def demo_history(demo):
    from emsplan.calls.store.refresh import load_history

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
