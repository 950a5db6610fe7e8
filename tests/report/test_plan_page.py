import copy
import io
from dataclasses import replace
from html import unescape

import numpy as np
import plotly.graph_objects as go
import polars as pl
import pytest
from matplotlib.image import imread
from reference.report_cases import HOSTILE, chart, charts_of, planned, text_of

from emsplan.cli.plan_view import show_plan
from emsplan.core.geometry import km_table, points
from emsplan.core.operations import Responders
from emsplan.evaluation.evaluate import evaluate
from emsplan.evaluation.warnings import study_warnings
from emsplan.files.strategies import strategy_from
from emsplan.report.plan import render_plan
from emsplan.report.plan_answer import answer


def entry(plan, method):
    return next(found for found in plan["candidates"] if found["method"] == method)


def page_for(history, settings, **options):
    plan, findings = planned(history, settings, **options)
    return plan, render_plan(plan, findings)["report.html"]


def test_the_page_opens_with_the_moves_and_the_gain(plan_and_findings, files):
    plan, _ = plan_and_findings
    text, gain = text_of(files["report.html"]), plan["comparison"]["gain"]["1"]
    opening = text[: text.index("How fast calls are reached")]
    assert f"Move {sum(move['units'] for move in plan['moves'])} units" in opening
    assert f"+{100 * gain['value']:.1f} points" in opening
    assert f"{100 * gain['high']:+.1f}" in opening
    for move in plan["moves"]:
        origin, destination = (plan["stations"][move[end]]["name"] for end in ("from", "to"))
        assert f"{move['units']} {origin} → {destination}" in opening


def test_the_page_gives_the_cost_and_who_loses_beside_the_gain(plan_and_findings):
    plan, findings = copy.deepcopy(plan_and_findings[0]), plan_and_findings[1]
    loss = {"kind": "area", "name": "S01", "calls": 50, "before": 0.8, "after": 0.6}
    plan["comparison"]["worse_off"] = [loss, loss | {"name": "S02", "calls": 6}]
    text = text_of(render_plan(plan, findings)["report.html"])
    opening, after = text[: text.index("What moves where")], plan["comparison"]["after"]
    assert f"to {after['km_per_day']:,.0f} (" in opening
    assert f"{HOSTILE[0]} (priority 1), 80.0% to 60.0% on time; 1 further area." in opening


def test_nothing_is_green_when_an_area_loses(plan_and_findings):
    plan = copy.deepcopy(plan_and_findings[0])
    entry(plan, plan["method"])["share_all_weekdays"].update(value=0.95)
    plan["comparison"] |= {"worse_off": [], "gain": {"1": {"value": 0.1, "low": 0.05, "high": 0.2}}}
    plan["comparison"]["verdict"] = {"tone": "good", "cautions": []}
    assert [tile.tone for tile in answer(plan).tiles] == ["good", "good"]
    plan["comparison"]["verdict"] = {"tone": "mixed", "cautions": ["1 area loses"]}
    assert [tile.tone for tile in answer(plan).tiles] == ["mixed", "mixed"]
    assert answer(plan).doubt == "The price: 1 area loses."


def test_the_terminal_opens_with_the_answer_and_keeps_methods_for_details(
    plan_and_findings, capsys
):
    plan = plan_and_findings[0] | {"warnings": ["The data is stale."]}
    show_plan(plan)
    short = capsys.readouterr().out
    said = [answer(plan).action, "Simulated on", "Cost a day", "Who loses", "The data is stale."]
    assert sorted(said, key=short.index) == said
    assert len(short.splitlines()) < 20 and "uniform" not in short
    show_plan(plan, details=True)
    assert "uniform" in capsys.readouterr().out.removeprefix(short)


def test_the_page_shows_limits_the_last_plan_and_the_printed_table(plan_and_findings):
    plan, findings = copy.deepcopy(plan_and_findings[0]), plan_and_findings[1]
    bold = next(found for found in plan["candidates"] if found["method"] != plan["method"])
    bold["validation_expected"] = entry(plan, plan["method"])["validation_expected"] + 0.031
    bold["breaches"] = [{"limit": "driving", "text": "Kilometres double."}]
    printed = plan["comparison"] | {"gain": {"1": {"value": 0.017, "low": 0.002, "high": 0.032}}}
    plan["cover_table"] = {"comparison": printed, "breaches": ["Crews move too often."]}
    plan["since_last_plan"] = {"date": "2025-03-16", "changes": ["Move 1 unit from A to B."]}
    text = text_of(render_plan(plan, findings)["report.html"])
    assert f"{bold['method']} would have added 3.1 points" in text and "Kilometres double." in text
    assert "day sheet alone the gain is +1.7 (+0.2 to +3.2)" in text and "move too often" in text
    assert "Since the plan for 16 Mar 2025 Move 1 unit from A to B." in text


@pytest.mark.parametrize(("source", "warned"), [("arrivals", 1), ("units", 0)])
def test_emptying_a_station_that_rests_on_inferred_responders_is_warned_of(
    plan_and_findings, source, warned
):
    findings = plan_and_findings[1]
    world, today = findings.basis.world, findings.baseline.strategy
    gone, *_ = today.roster.stations
    chance = np.ones((1, len(world.names)))
    responders = Responders(source, chance, chance[0], 0, 0.2, in_arrivals=True)
    world = replace(world, model=replace(world.model, responders=responders))
    findings = replace(findings, basis=replace(findings.basis, world=world))
    crews = tuple(crew for crew in today.roster.crews if crew.station != gone)
    emptied = replace(today, roster=replace(today.roster, crews=crews))
    said = f"no crew at {HOSTILE[world.names.index(gone)]}. "
    assert sum(said in text for text in study_warnings(findings, emptied)) == warned
    assert not any("no crew at" in text for text in study_warnings(findings, today))


def test_the_curves_pass_through_the_plans_own_figures(plan_and_findings, files):
    plan, _ = plan_and_findings
    for priority, target in plan["targets"].items():
        curves = chart(files["report.html"], f"Priority {priority}:")["data"][:2]
        for curve, method in zip(curves, (plan["method"], "current"), strict=True):
            kpi = entry(plan, method)["test_all_weekdays"]["by_priority"][priority]
            at_target = curve["y"][curve["x"].index(target["within_min"])]
            assert at_target == pytest.approx(100 * kpi["on_time"] / kpi["calls"], abs=0.006)


def test_areas_and_hours_match_a_plain_count(plan_and_findings, files):
    plan, findings = plan_and_findings
    days, page = findings.basis.split.period("test"), files["report.html"]
    tested = strategy_from(entry(plan, plan["method"]), list(plan["stations"]))
    outcome = evaluate(tested, findings.basis.world.on(days)).outcome
    urgent = outcome.priority == 1
    calls, on_time = (
        findings.basis.world.on(days).calls[outcome.call[urgent]],
        outcome.response_min[urgent] <= 8,
    )
    area = km_table(points(calls), points(findings.basis.world.stations)).argmin(axis=1)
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


def test_the_map_keeps_distances(plan_and_findings, files):
    plan, findings = plan_and_findings
    places = chart(files["report.html"], "Map.")["map"]["places"]
    at = {unescape(place["text"].split(" <b>")[0]): place["at"] for place in places}
    xy, sites = np.array([at[name] for name in HOSTILE]), points(findings.basis.world.stations)
    drawn = np.linalg.norm(xy[:, None] - xy, axis=2)
    assert drawn == pytest.approx(km_table(sites, sites), abs=0.005)
    assert len(chart(files["report.html"], "Map.")["map"]["arrows"]) == len(plan["moves"])


def test_a_refitted_plan_is_not_scored_on_days_that_it_has_seen(plan_and_findings, files):
    plan, findings = plan_and_findings
    other = plan | {"allocation": entry(plan, "current")["allocation"]}
    page = render_plan(other, findings)["report.html"]
    assert "which changed the plan" in text_of(page)
    assert chart(page, "Priority 1:") == chart(files["report.html"], "Priority 1:")
    assert chart(page, "Map.") != chart(files["report.html"], "Map.")


def test_every_chart_is_valid_plotly_with_a_unit(files):
    for title, found in charts_of(files["report.html"]).items():
        layout = go.Figure(found["data"], found["layout"]).layout  # refuses an unknown key
        assert found["map"] or layout.xaxis.title.text or layout.yaxis.title.text, title


def test_the_figures_are_small_pictures(files):
    assert set(files) == {"report.html", "response-times.png", "methods.png", "hours.png"}
    for name in set(files) - {"report.html"}:
        assert len(files[name]) < 150_000
        red, _, blue = imread(io.BytesIO(files[name]))[..., :3].T
        assert (blue - red > 0.4).sum() > 200  # the plan's colour


def test_warnings_failures_and_reserves_are_shown(plan_and_findings):
    plan, findings = copy.deepcopy(plan_and_findings[0]), plan_and_findings[1]
    plan["warnings"].append("The data is stale.")
    plan["failed"].append({"method": "tbo", "status": "failed", "message": "Out of <memory>."})
    next(iter(plan["allocation"].values()))["reserved"] = 1
    text = text_of(render_plan(plan, findings)["report.html"])
    assert text.index("The data is stale.") < text.index("What moves where")
    assert "tbo gave no allocation (failed). Out of <memory>." in text
    assert "1 reserved" in text


def test_the_heading_names_each_kind_of_change(plan_and_findings):
    plan, _ = plan_and_findings
    today = entry(plan, "current")["allocation"]
    held = {station: at | {"reserved": 1} for station, at in today.items()}
    one = {"from": "S05", "to": "S04", "units": 2}

    def action(**changes):
        return answer(plan | changes).action

    assert action(moves=[], allocation=today, method="current") == "Keep today’s allocation"
    assert action(moves=[], allocation=held).endswith("change the reserve")
    assert action(moves=[one]) == f"Move 2 units from =1+1 to {HOSTILE[3]}"
    assert action(moves=[one, one | {"from": "S01"}]) == f"Move 4 units to {HOSTILE[3]}"
    assert action(moves=[one, one | {"from": None, "units": 1}]) == "Move 2 units and add 1 unit"
    assert action(moves=[one], allocation=held).endswith(", and reserve 3 for priority 1")
    assert action(moves=[one | {"to": None}]) == "Withdraw 2 units"


def test_each_shift_has_its_own_map(town):
    shifts = [
        {"name": "<b>day", "start": "07:00", "units": 10},
        {"name": "night", "start": "21:00", "units": 5},
    ]
    _, page = page_for(*town, fleet={"shifts": shifts})
    for title, fleet in (("from 07:00 (<b>day)", 10), ("from 21:00 (night)", 5)):
        numbers = [text for trace in chart(page, title)["data"] for text in trace.get("text", ())]
        assert sum(int(number or 0) for number in numbers) == fleet


def test_two_types_show_their_coverage(town):
    plan, page = page_for(*town, fleet={"bls": 4, "als": 5})
    bars = chart(page, "class of coverage")
    row = [label.split()[0] for label in bars["layout"]["yaxis"]["ticktext"]].index("current")
    classes = entry(plan, "current")["coverage"]["test"]["classes"]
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
    _, page = page_for(bare, settings)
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
    _, page = page_for(replace(history, calls=history.calls.filter(~late)), settings)
    assert "no priority 1 call" in text_of(page)
    assert chart(page, "Priority 2:")


def test_the_validation_column_is_of_the_days_that_chose(plan_and_findings, files):
    plan, findings = plan_and_findings
    narrow = render_plan(plan | {"chosen_on_all_weekdays": False}, findings)["report.html"]
    today = entry(plan, "current")
    urgent, on_test = today["validation"]["by_priority"]["1"], today["share_all_weekdays"]["value"]
    narrow_text = f"{urgent['on_time'] / urgent['calls']:.1%} {on_test:.1%} ("
    wide_text = f"{today['validation_all_weekdays']['value']:.1%} {on_test:.1%} ("
    assert narrow_text != wide_text
    assert wide_text in text_of(files["report.html"]) and narrow_text in text_of(narrow)
