import json
import os
import shutil
import signal
import subprocess
from dataclasses import asdict, replace
from itertools import takewhile

import manual
import numpy as np
import polars as pl
import pytest
from reference.report_cases import fit_site_features
from support import EMSPLAN, needs_posix, run

from emsplan.core.allocation import Allocation
from emsplan.core.strategy import Strategy
from emsplan.demo import create_demo_service
from emsplan.errors import InfeasibleError, InputError
from emsplan.ingest.store.refresh import load_history
from emsplan.report.site import describe_unreachable, warn_of_unrouted_sites
from emsplan.settings.file import format_settings
from emsplan.settings.fleet import TargetSettings
from emsplan.settings.simulation import TravelSettings
from emsplan.studies.siting.analysis import find_build_order, find_unreachable, trace_fleet_curve
from emsplan.studies.siting.sites import with_flags
from emsplan.studies.siting.study import place_plainly, solve_sample

SMALL = {"policies": 2, "policy_calls": 300, "validation_weeks": 8, "fresh_weeks": 8}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    return create_demo_service(folder, stations=4, units=5, calls_per_week=300, weeks=8)


@pytest.fixture(scope="module")
def history(service):
    return load_history(service)


@pytest.fixture
def study_with(service, history, monkeypatch):
    monkeypatch.setattr("emsplan.studies.siting.features._SEARCH_CALLS", 3000)

    def make(calls=None, within_min=None, **flags):
        settings = with_flags(service.settings, SMALL | flags)
        if within_min:
            targets = {1: TargetSettings(within_min=within_min), 2: TargetSettings(within_min=30)}
            settings = settings.model_copy(update={"targets": targets})
        return fit_site_features(
            history if calls is None else replace(history, calls=calls), settings
        )

    return make


def sites_file(tmp_path, rows):
    (tmp_path / "sites.csv").write_text("station,lat,lon,cost\n" + rows)
    return str(tmp_path / "sites.csv")


def test_the_test_days_change_neither_sites_nor_policy(study_with, history):
    study = study_with(max_stations=3)
    assert max(study.split.train) < min(study.split.test)
    late = pl.col("day") >= study.split.test[0]
    changed = history.calls.with_columns(
        pl.col("lat") + late * 0.03, pl.col("travel_min", "service_min") * (1 + late)
    )
    other = study_with(changed, max_stations=3)
    assert other.sites.equals(study.sites)
    one, two = solve_sample(study, 0), solve_sample(other, 0)
    assert one.strategy.roster == two.strategy.roster
    assert (
        study.score(one.strategy, "validation").kpi == other.score(two.strategy, "validation").kpi
    )
    assert study.score(one.strategy, "test").kpi != other.score(one.strategy, "test").kpi


def test_each_purpose_and_policy_has_its_own_weeks_and_growth_scales_them(study_with):
    study = study_with()
    samples = [study.sample(purpose, 1) for purpose in ("policy", "placing", "validation", "fresh")]
    times = pl.concat([*samples, study.sample("policy", 1, 1)])["time"]
    assert times.is_unique().all()
    grown = study_with(growth=1.5).sample("fresh", 40).height
    assert grown == pytest.approx(
        1.5 * 40 * 7 * study.training_calls.height / len(study.split.train), 0.03
    )


def test_weeks_in_batches_are_whole_and_distinct(study_with, monkeypatch):
    monkeypatch.setattr("emsplan.studies.siting.features._BATCH_CALLS", 900)
    study = study_with(propose=0)
    found = study.score(Strategy.flat(Allocation.of(study.names, [2, 1, 1, 1])), "fresh")
    assert len(list(study.batches("fresh", 8))) == 3
    assert np.diff(found.tally.days).tolist() == [1] * 55


@pytest.mark.parametrize("objective", ["time", "risk"])
def test_a_policy_keeps_the_rules_and_its_order_lists_its_sites(study_with, objective):
    study = study_with(objective=objective, keep=["S04"], max_stations=3, budget=1, cost=1)
    policy = solve_sample(study, 0)
    opened = study.sites.filter(policy.opened(study))
    assert opened.height <= 3
    assert opened["new"].sum() <= 1
    assert policy.allocation(study).fleet == 5
    order = find_build_order(study, policy)
    assert order[0].station == "S04"
    assert sorted(step.station for step in order) == opened["station"].to_list()
    assert order[0].share is None  # one station cannot hold five units
    assert order[-1].share.value == study.score(policy.strategy, "fresh").tally.share(1)


def test_the_smallest_fleet_meets_the_targets_and_one_less_does_not(study_with):
    study = study_with(propose=0, within_min=9.5)
    known = place_plainly(study, "search").allocation(study)
    curve = trace_fleet_curve(study, study.existing, known, "today")
    points = {point.allocation.fleet: point for point in curve.points}

    def suffices(units):
        allocation = points[units].allocation
        assert allocation.fleet == units
        return study.settings.objective.meets_targets(
            study.score(Strategy.flat(allocation), "validation").tally,
        )

    assert suffices(curve.smallest_fleet)
    assert not suffices(curve.smallest_fleet - 1)
    fewest, most = points[min(points)], points[max(points)]
    assert fewest.gain.high < 0 < most.gain.low
    assert fewest.alpha_response_min[1] > most.alpha_response_min[1]


def test_an_unreachable_target_names_the_area_and_a_threshold_that_does(study_with, history):
    top = history.stations.sort("lat").row(-1, named=True)
    village = pl.int_range(pl.len()) % 5 == 0  # a fifth of the calls, 15 km north of everything
    calls = history.calls.with_columns(
        lat=pl.when(village).then(top["lat"] + 0.135).otherwise("lat"),
        lon=pl.when(village).then(top["lon"]).otherwise("lon"),
        travel_min=pl.when(~village).then("travel_min"),
        response_min=pl.when(~village).then("response_min"),
    )
    study = study_with(calls, propose=0, within_min=12)
    found = find_unreachable(study, study.existing)
    (entry,) = map(asdict, found)
    assert entry["best_share"] == pytest.approx(0.8, abs=0.06)
    area = entry["areas"][0]
    assert (area["station"], area["side"]) == (top["station"], "north")
    assert area["share"] == pytest.approx(0.2, abs=0.06)
    said = describe_unreachable(
        found, study.settings.response_targets, dict(study.sites["station", "name"].rows())
    )
    assert f"north of {top['name']}" in said
    for slack_min, entries in ((0, 0), (-0.2, 1)):
        relaxed = study_with(calls, propose=0, within_min=entry["threshold_needed_min"] + slack_min)
        assert len(find_unreachable(relaxed, relaxed.existing)) == entries


def test_sites_that_the_matrix_lacks_are_named(service, history, tmp_path):
    rows = history.stations.select("station").join(history.stations["lat", "lon"], how="cross")
    rows.with_columns(minutes=4).write_csv(tmp_path / "travel.csv")
    settings = with_flags(service.settings, {"candidates": sites_file(tmp_path, "N1,54.7,2.3,\n")})
    assert warn_of_unrouted_sites(fit_site_features(history, settings)) == []
    travel = TravelSettings(matrix=str(tmp_path / "travel.csv"))
    (warning,) = warn_of_unrouted_sites(
        fit_site_features(history, settings.model_copy(update={"travel": travel}))
    )
    assert "1 site (N1)" in warning


def test_candidates_join_the_stations_and_may_price_them(study_with, history, tmp_path):
    first = history.stations.row(0, named=True)
    rows = f"N1,54.81,2.41,3\nN2,54.79,2.38,\nS01,{first['lat']},{first['lon']},2\n"
    flags = {"candidates": sites_file(tmp_path, rows), "budget": 9, "cost": 5}
    sites = study_with(keep=[first["name"].upper(), "N2"], **flags).sites
    assert sites["station", "new", "cost", "kept"].rows()[:4] == [
        ("N1", True, 3, False),
        ("N2", True, 5, True),
        ("S01", False, 2, True),
        ("S02", False, 0, False),
    ]
    assert sites.height == 6
    everything = study_with(keep=["all"]).sites
    assert everything["proposed"].any()
    assert everything["kept"].equals(~everything["new"], check_names=False)


@pytest.mark.parametrize(
    ("flags", "error", "message"),
    [
        ({"candidates": "S01,54.7,2.3,1\n"}, InputError, "another position"),
        ({"candidates": "N1,2.4,54.8,1\n"}, InputError, "swapped"),
        ({"budget": 3}, InputError, "needs a cost"),
        ({"keep": ["S9"]}, InputError, "'S9' does not name"),
        ({"growth": 50}, InputError, "site.growth"),
        ({"fleet_method": "serch"}, InputError, "Did you mean search"),
        ({"max_stations": 1}, InfeasibleError, "holds a fleet of 5"),
        ({"keep": ["all"], "max_stations": 3}, InfeasibleError, "4 stations must be kept"),
    ],
)
def test_bad_wishes_are_refused_before_any_solve(study_with, tmp_path, flags, error, message):
    if "candidates" in flags:
        flags = {"candidates": sites_file(tmp_path, flags["candidates"])}
    with pytest.raises(error, match=message):
        study_with(**flags)


@needs_posix
def test_the_command_resumes_after_an_interruption_and_logs_to_mlflow(
    service, tmp_path, team, empty_mlflow
):
    from mlflow import MlflowClient

    from emsplan.tasks.tracking.store import tracking_uri

    settings = with_flags(service.settings, SMALL | {"fleet_method": "greedy"})
    # The limit is lax, since a search that the clock cut short is not cached.
    settings = settings.model_copy(
        update={"plan": settings.plan.model_copy(update={"time_limit_s": 120.0})}
    )
    (service.folder / "emsplan.toml").write_text(format_settings(settings))
    candidates = sites_file(tmp_path, "=1+1,54.81,2.41,\n<b>N2,54.79,2.38,\n")
    flags = ["--candidates", candidates, "--max-stations", "3", "--keep", "=1+1"]
    command = ["site", str(service.folder), *flags]
    shutil.copy(empty_mlflow, service.state / "mlflow.db")
    with subprocess.Popen(
        [EMSPLAN, *command], stderr=subprocess.PIPE, text=True, env=os.environ | team
    ) as first:
        said = "".join(takewhile(lambda line: not line.startswith("site-exact:"), first.stderr))
        first.send_signal(signal.SIGINT)
        assert "Traceback" not in first.stderr.read()
    assert first.returncode == 130, said
    assert "Policy 1 of 2" in said
    assert not (service.folder / "site").exists()

    done = run(*command, "--json", env=team)
    assert "Policy 1 of 2" not in done.stderr
    site = json.loads(done.stdout)
    assert site == json.loads((service.folder / "site" / "site.json").read_text())
    manual.assert_documented("site", site)
    assert len(site["allocation"]) <= 3
    assert site["build_order"][0]["station"] == "=1+1"
    assert "'=1+1" in (service.folder / "site" / "site.csv").read_text()
    assert "<b>N2" not in (service.folder / "site" / "report.html").read_text()
    entries = {entry["method"]: entry for entry in site["candidates"]}
    assert list(entries) == ["current", "uniform", "search", "greedy", "site-lazy", "site-exact"]
    assert entries[site["method"]]["allocation"] == site["allocation"]
    assert entries["site-exact"]["objective"] >= entries["site-lazy"]["objective"]

    client = MlflowClient(tracking_uri(service))
    parent = client.get_run(site["mlflow_run_id"])
    assert parent.data.metrics["test.on_time"] == entries[site["method"]]["test"]["on_time"]
    query = f"tags.mlflow.parentRunId = '{parent.info.run_id}'"
    children = client.search_runs([parent.info.experiment_id], query)
    assert {child.data.tags["method"] for child in children} == set(entries)
    assert "site.json" in [file.path for file in client.list_artifacts(parent.info.run_id)]
