from dataclasses import replace

import polars as pl
import pytest
from reference.report_cases import HOSTILE, planned, relocated, sited

from emsplan.demo import create_demo_service
from emsplan.ingest.store.refresh import load_history
from emsplan.report.plan_page import render_plan
from emsplan.report.relocation import render_relocation
from emsplan.report.site_files import render_site


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """A history with hostile station names, and today’s units all in the wrong places."""
    folder = tmp_path_factory.mktemp("report") / "town"
    service = create_demo_service(
        folder, stations=len(HOSTILE), units=9, calls_per_week=700, weeks=10
    )
    history = load_history(service)
    quietest = history.calls["station"].value_counts().sort("count", "station")["station"][:3]
    stations = history.stations.with_columns(
        name=pl.Series(HOSTILE), units=3 * pl.col("station").is_in(quietest.to_list()).cast(int)
    )
    settings = service.settings.model_copy(update={"name": "</title><b>County</b>"})
    return replace(history, stations=stations), settings


@pytest.fixture(scope="session")
def plan(town):
    return planned(*town)


@pytest.fixture(scope="session")
def files(plan):
    return render_plan(plan)


@pytest.fixture(scope="session")
def site(town):
    return sited(*town)


@pytest.fixture(scope="session")
def relocation(town):
    return relocated(*town)


@pytest.fixture(scope="session")
def pages(files, site, relocation):
    return {
        "plan": files["report.html"].decode(),
        "site": render_site(site)["report.html"].decode(),
        "relocation": render_relocation(relocation)["report.html"].decode(),
    }
