import csv
import io
import json
from dataclasses import replace
from datetime import date
from html import unescape

import numpy as np
import plotly.graph_objects as go
import polars as pl
import pytest
from matplotlib.image import imread
from reference.report_cases import (
    HOSTILE,
    changed,
    chart,
    charts_of,
    choosing,
    planned,
    scale_responses,
    text_of,
    with_findings,
    with_objective,
    with_test_score,
)

from emsplan.cli.plan_view import show_plan
from emsplan.core.comparison import Breach, compare
from emsplan.core.geometry import km_table, points
from emsplan.core.operations import Responders
from emsplan.ingest.files.formats import read_allocation
from emsplan.ingest.files.strategies import strategy_from
from emsplan.report.plan import summarise_moves
from emsplan.report.plan_json import encode_plan, encode_plan_tables
from emsplan.report.plan_page import render_plan
from emsplan.report.warnings import list_warnings
from emsplan.studies.candidates import Candidate
from emsplan.studies.evaluate import evaluate
from emsplan.studies.planning.differences import Move
from emsplan.studies.planning.previous import LastPlan


@pytest.fixture(scope="module")
def stored(plan):
    return json.loads(json.dumps(encode_plan(plan), allow_nan=False))


def entry(stored, method):
    return next(found for found in stored["candidates"] if found["method"] == method)


def page_of(plan):
    return render_plan(plan)["report.html"]


def publishing(plan, strategy):
    """The plan as if its refit on all history had given that strategy."""
    return with_findings(plan, conclusion=replace(plan.findings.conclusion, strategy=strategy))


def reserving(strategy):
    first, *others = strategy.roster.crews
    crews = (replace(first, reserved=True), *others)
    return replace(strategy, roster=replace(strategy.roster, crews=crews))


def faster(plan, km=1.0, slow_area=None):
    """The plan as if it reached every call in a third of the time, or one area's far later."""
    before = plan.comparison.before
    slow = np.array(before.areas)[before.area] == slow_area
    after = scale_responses(before, np.where(slow, 100, 1 / 3))
    return with_test_score(
        plan, plan.chosen, replace(after, cost=replace(after.cost, km=km * after.cost.km))
    )


def test_the_page_opens_with_the_moves_and_the_gain(stored, files):
    text, gain = text_of(files["report.html"]), stored["comparison"]["gain"]["1"]
    opening = text[: text.index("How fast calls are reached")]
    assert f"Move {sum(move['units'] for move in stored['moves'])} units" in opening
    for said in (opening, stored["summary"]):
        assert f"+{100 * gain['value']:.1f} points" in said and f"{100 * gain['high']:+.1f}" in said
    for move in stored["moves"]:
        origin, destination = (stored["stations"][move[end]]["name"] for end in ("from", "to"))
        assert f"{move['units']} {origin} → {destination}" in opening


def test_nothing_is_green_when_an_area_loses_and_the_page_names_it(plan, stored):
    assert [tile.tone for tile in faster(plan).answer.tiles] == ["good", "good"]
    costly = faster(plan, slow_area="S01")
    assert "good" not in [tile.tone for tile in costly.answer.tiles]
    assert "1 area loses" in costly.answer.doubt
    text, before = text_of(page_of(costly)), stored["comparison"]["before"]
    opening, urgent = (
        text[: text.index("What moves where")],
        before["by_area"]["S01"]["by_priority"]["1"],
    )
    assert f"to {before['km_per_day']:,.0f} (" in opening
    assert (
        f"{HOSTILE[0]} (priority 1), {urgent['on_time'] / urgent['calls']:.1%} to 0.0%" in opening
    )


@pytest.mark.parametrize(("limit", "green"), [(0.2, False), (0.5, True)])
def test_more_driving_is_green_only_within_the_services_own_limit(plan, limit, green):
    objective = changed(plan.settings, limits={"driving": limit}).objective
    found = with_objective(faster(plan, km=1.45), objective)
    assert (b'class="tile good"' in page_of(found)) == green
    assert found.answer.doubt == ("" if green else "The price: driving rises by 45%.")


def test_the_terminal_opens_with_the_answer_and_keeps_methods_for_details(plan, capsys):
    plan = replace(plan, data_warnings=["The data is stale."])
    show_plan(plan)
    short = capsys.readouterr().out
    said = [plan.answer.action, "Simulated on", "Cost a day", "Who loses", "The data is stale."]
    assert sorted(said, key=short.index) == said
    assert len(short.splitlines()) < 20 and "uniform" not in short
    show_plan(plan, details=True)
    assert "uniform" in capsys.readouterr().out.removeprefix(short)


def test_the_page_shows_limits_the_last_plan_and_the_printed_table(plan, stored):
    worst, best = sorted(stored["candidates"][1:], key=lambda found: found["validation_expected"])
    timid, bold = choosing(plan, worst["method"]), plan.findings.choice.best[best["method"]]
    choice = replace(timid.findings.choice, breaches={bold: [Breach("driving", "Km double.")]})
    today = plan.baseline.strategy
    on_paper = compare(plan.comparison.before, faster(plan, km=2).comparison.after)
    last = LastPlan(date(2025, 3, 16), {}, today, today, ("", {}))
    text = text_of(
        page_of(replace(with_findings(timid, choice=choice), previous=last, on_paper=on_paper))
    )
    ours, theirs = worst["validation_expected"], best["validation_expected"]
    assert f"{bold.method} would have added {100 * (theirs - ours):.1f} points" in text
    assert "Km double." in text and "It breaks a limit: Kilometres a day rise" in text
    assert f"day sheet alone the gain is {100 * on_paper.gain[1].value:+.1f} (" in text
    assert "Since the plan for 16 Mar 2025 Move " in text


def test_the_tables_keep_users_text_as_text_and_read_back(plan, stored, tmp_path):
    tables = encode_plan_tables(plan)
    assert tables["plan.csv"].startswith(b"\xef\xbb\xbf")
    rows = csv.DictReader(tables["plan.csv"].decode("utf-8-sig").splitlines())
    assert [row["name"] for row in rows] == [name.replace("=1+1", "'=1+1") for name in HOSTILE]
    (tmp_path / "plan.csv").write_bytes(tables["plan.csv"])
    assert read_allocation(tmp_path / "plan.csv").to_json() == stored["allocation"]
    point, site = json.loads(tables["plan.geojson"])["features"][4], stored["stations"]["S05"]
    assert point["geometry"]["coordinates"] == [site["lon"], site["lat"]]
    assert point["properties"]["name"] == "=1+1"


@pytest.mark.parametrize(("source", "warned"), [("arrivals", 1), ("units", 0)])
def test_emptying_a_station_that_rests_on_inferred_responders_is_warned_of(plan, source, warned):
    findings = plan.findings
    world, today = findings.features.world, findings.baseline.strategy
    gone, *_ = today.roster.stations
    chance = np.ones((1, len(world.names)))
    responders = Responders(source, chance, chance[0], 0, 0.2, in_arrivals=True)
    world = replace(world, model=replace(world.model, responders=responders))
    findings = replace(findings, features=replace(findings.features, world=world))
    crews = tuple(crew for crew in today.roster.crews if crew.station != gone)
    emptied = replace(today, roster=replace(today.roster, crews=crews))
    said = f"no crew at {HOSTILE[world.names.index(gone)]}. "
    assert sum(said in text for text in list_warnings(findings, emptied, plan.names)) == warned
    assert not any("no crew at" in text for text in list_warnings(findings, today, plan.names))


def test_the_curves_pass_through_the_plans_own_figures(stored, files):
    for priority, target in stored["targets"].items():
        curves = chart(files["report.html"], f"Priority {priority}:")["data"][:2]
        for curve, method in zip(curves, (stored["method"], "current"), strict=True):
            kpi = entry(stored, method)["test_all_weekdays"]["by_priority"][priority]
            at_target = curve["y"][curve["x"].index(target["within_min"])]
            assert at_target == pytest.approx(100 * kpi["on_time"] / kpi["calls"], abs=0.006)


def test_areas_and_hours_match_a_plain_count(plan, stored, files):
    findings = plan.findings
    days, page = findings.features.split.period("test"), files["report.html"]
    tested = strategy_from(entry(stored, stored["method"]), list(stored["stations"]))
    outcome = evaluate(tested, findings.features.world.on(days)).outcome
    urgent = outcome.priority == 1
    calls, on_time = (
        findings.features.world.on(days).calls[outcome.call[urgent]],
        outcome.response_min[urgent] <= 8,
    )
    area = km_table(points(calls), points(findings.features.world.stations)).argmin(axis=1)
    shares = {
        HOSTILE[a]: 100 * on_time[area == a].mean() for a in set(area) if sum(area == a) >= 20
    }
    drawn = chart(page, "on time by area")
    names = [unescape(name) for name in drawn["layout"]["yaxis"]["ticktext"]]
    assert dict(zip(names, drawn["data"][0]["x"], strict=True)) == pytest.approx(shares, abs=0.006)
    assert f"worst-served area is around {min(shares, key=shares.get)}, with" in text_of(page)

    drawn, hour = (
        chart(page, "calls on time by hour")["data"][0],
        calls["clock_min"].to_numpy() / 60,
    )
    half = drawn["x"][0]
    counted = [100 * on_time[(hour >= at - half) & (hour < at + half)].mean() for at in drawn["x"]]
    assert drawn["y"] == pytest.approx(counted, abs=0.006)


def test_the_map_keeps_distances(plan, stored, files):
    findings = plan.findings
    places = chart(files["report.html"], "Map.")["map"]["places"]
    at = {unescape(place["text"].split(" <b>")[0]): place["at"] for place in places}
    xy, sites = np.array([at[name] for name in HOSTILE]), points(findings.features.world.stations)
    drawn = np.linalg.norm(xy[:, None] - xy, axis=2)
    assert drawn == pytest.approx(km_table(sites, sites), abs=0.005)
    assert len(chart(files["report.html"], "Map.")["map"]["arrows"]) == len(stored["moves"])


def test_a_refitted_plan_is_not_scored_on_days_that_it_has_seen(plan, files):
    page = page_of(publishing(plan, plan.baseline.strategy))
    assert "which changed the plan" in text_of(page)
    assert chart(page, "Priority 1:") == chart(files["report.html"], "Priority 1:")
    assert chart(page, "Map.") != chart(files["report.html"], "Map.")


def test_every_chart_is_valid_plotly_with_a_unit(files):
    for title, found in charts_of(files["report.html"]).items():
        layout = go.Figure(found["data"], found["layout"]).layout  # refuses an unknown key
        assert found["map"] or layout.xaxis.title.text or layout.yaxis.title.text, title


def test_the_figures_are_small_pictures(files):
    assert set(files) == {
        "report.html",
        "day-sheet.html",
        "response-times.png",
        "methods.png",
        "hours.png",
    }
    for name in set(files) - {"report.html", "day-sheet.html"}:
        assert len(files[name]) < 150_000
        red, _, blue = imread(io.BytesIO(files[name]))[..., :3].T
        assert (blue - red > 0.4).sum() > 200  # the plan's colour


def test_warnings_failures_and_reserves_are_shown(plan):
    failed = Candidate("tbo", "failed", None, message="Out of <memory>.")
    plan = with_findings(plan, candidates=[*plan.findings.candidates, failed])
    plan = replace(publishing(plan, reserving(plan.published)), run_warnings=["MLflow is down."])
    text = text_of(page_of(plan))
    assert text.index("MLflow is down.") < text.index("What moves where")
    assert "tbo gave no allocation (failed). Out of <memory>." in text
    assert "1 reserved" in text


def test_the_heading_names_each_kind_of_change(plan):
    today = plan.baseline.strategy
    assert publishing(choosing(plan, "current"), today).answer.action == "Keep today’s allocation"
    assert publishing(plan, reserving(today)).answer.action.endswith("change the reserve")
    moved = publishing(plan, reserving(plan.published))
    assert moved.answer.action.endswith(", and reserve 1 for priority 1")

    def heading(*moves):
        return summarise_moves([Move(*move) for move in moves], {"a": "A", "b": "B", "c": "C"})

    assert heading(("a", "b", 2)) == "Move 2 units from A to B"
    assert heading(("a", "b", 2), ("c", "b", 2)) == "Move 4 units to B"
    assert heading(("a", "b", 2), (None, "b", 1)) == "Move 2 units and add 1 unit"
    assert heading(("a", None, 2)) == "Withdraw 2 units"


def test_each_shift_has_its_own_map(town):
    shifts = [
        {"name": "<b>day", "start": "07:00", "units": 10},
        {"name": "night", "start": "21:00", "units": 5},
    ]
    page = page_of(planned(*town, fleet={"shifts": shifts}))
    for title, fleet in (("from 07:00 (<b>day)", 10), ("from 21:00 (night)", 5)):
        numbers = [text for trace in chart(page, title)["data"] for text in trace.get("text", ())]
        assert sum(int(number or 0) for number in numbers) == fleet


def test_two_types_show_their_coverage(town):
    plan = planned(*town, fleet={"bls": 4, "als": 5})
    stored, page = encode_plan(plan), page_of(plan)
    bars = chart(page, "class of coverage")
    row = [label.split()[0] for label in bars["layout"]["yaxis"]["ticktext"]].index("current")
    classes = entry(stored, "current")["coverage"]["test"]["classes"]
    drawn = [bar["x"][row] / 100 for bar in bars["data"]]
    assert drawn == pytest.approx(list(classes.values()), abs=1e-4)
    assert "advanced" in text_of(page)


def test_a_bare_log_says_what_it_cannot_show(town):
    """A few days, one priority, no times, no stations of its own and no allocation."""
    history, settings = town
    times = [name for name in history.calls.columns if name.endswith("_min")]
    calls = history.calls.filter(pl.col("day") <= history.days[3]).gather_every(12)
    bare = replace(
        history,
        calls=calls.with_columns(
            *(pl.lit(None, float).alias(name) for name in times if name != "clock_min"),
            priority=pl.lit(1, int),
        ),
        stations=history.stations.with_columns(units=pl.lit(None, int), proposed=True),
        days=history.days[:4],
    )
    page = page_of(planned(bare, settings))
    text = text_of(page)
    for said in ("Place 9 units at", "not real stations", "no response times", "Too few areas"):
        assert said in text
    assert "too few calls to judge by" in text
    assert "(0.0 to 100.0)" not in text and 'class="tile good' not in page.decode()
    assert "Worst served" not in text
    assert not [title for title in charts_of(page) if "by area" in title or "by hour" in title]


def test_test_days_with_no_urgent_call(town):
    history, settings = town
    late = (pl.col("day") >= history.days[-25]) & (pl.col("priority") == 1)
    page = page_of(planned(replace(history, calls=history.calls.filter(~late)), settings))
    assert "no priority 1 call" in text_of(page)
    assert chart(page, "Priority 2:")


def test_the_validation_column_is_of_the_days_that_chose(plan, stored, files):
    narrow = page_of(
        with_findings(plan, criteria=replace(plan.findings.criteria, whole_period=False))
    )
    today = entry(stored, "current")
    urgent, on_test = today["validation"]["by_priority"]["1"], today["share_all_weekdays"]["value"]
    narrow_text = f"{urgent['on_time'] / urgent['calls']:.1%} {on_test:.1%} ("
    wide_text = f"{today['validation_all_weekdays']['value']:.1%} {on_test:.1%} ("
    assert narrow_text != wide_text
    assert wide_text in text_of(files["report.html"]) and narrow_text in text_of(narrow)
