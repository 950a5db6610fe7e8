import re
from dataclasses import replace

import plotly.graph_objects as go
import polars as pl
import pytest
from reference.report_cases import (
    HOSTILE,
    chart,
    charts_of,
    choosing,
    scale_responses,
    text_of,
    with_findings,
    with_objective,
    with_test_score,
)

from emsplan.report.plan_page import render_plan
from emsplan.report.relocation import encode_relocation, render_relocation
from emsplan.report.site_files import encode_site, render_site


@pytest.mark.parametrize("name", ["site", "relocation"])
def test_every_chart_is_valid_plotly(pages, name):
    found = charts_of(pages[name]).values()
    assert len([go.Figure(each["data"], each["layout"]) for each in found]) >= 2


def test_siting_shows_its_build_order_and_fleet_curve(pages, site):
    text, site = text_of(pages["site"]), encode_site(site)
    for number, step in enumerate(site["build_order"], 1):
        assert f"{number} {site['stations'][step['station']]['name']}" in text
    points = site["fleet_curves"][0]["points"]
    curve = charts_of(pages["site"])["Priority 1 calls on time"]["data"][0]
    assert curve["x"] == [point["units"] for point in points]
    assert curve["y"] == pytest.approx([100 * p["share"]["1"]["value"] for p in points], abs=0.006)


def test_new_stations_are_doubted_unless_they_beat_moving_units(site):
    features, first = site.features, site.findings.conclusion.order[0].station
    sites = features.sites.with_columns(new=pl.col("new") | (pl.col("station") == first))
    settings = features.settings.model_copy(
        update={"site": features.settings.site.model_copy(update={"max_stations": None})}
    )
    site = with_findings(site, features=replace(features, sites=sites, settings=settings))
    search = site.findings.scored[site.findings.choice.best["search"]]
    faster = scale_responses(search.test.period, 0.3)
    site = with_test_score(site, site.chosen, faster)
    assert site.answer.action.startswith("Open ")
    doubted = with_test_score(site, search, faster)
    text, new = text_of(render_site(doubted)["report.html"]), site.sites[first]
    assert "No clear case for a new station" in text
    assert "no clear gain over the best use found of today’s stations" in text
    assert f"{new.lat:.5f}, {new.lon:.5f}" in text
    opened = sum(row["open"] for row in encode_site(doubted)["stations"].values())
    assert f"at {opened} stations" in text and f"at {opened} stations" in doubted.summary


def test_an_assumed_roster_is_never_called_todays(site, relocation):
    for report, render in ((site, render_site), (relocation, render_relocation)):
        features = report.findings.features
        assumed = replace(features, today=replace(features.today, source="assumed"))
        text = text_of(render(with_findings(report, features=assumed))["report.html"])
        assert "the assumed roster" in text[:600]
        assert "s allocation" not in text[:1200]


@pytest.mark.parametrize(
    ("name", "render"), [("plan", render_plan), ("relocation", render_relocation)]
)
def test_a_page_is_about_the_objectives_priority(name, render, request):
    report = request.getfixturevalue(name)
    report = with_objective(report, replace(report.settings.objective, priority=2))
    page, figures = render(report)["report.html"], report.comparison.after.kpi.by_priority[2]
    within = report.settings.targets[2].within_min
    said = (
        f"reached {figures.on_time / figures.calls:.1%} of priority 2 calls within {within:g} min"
    )
    assert said in text_of(page)
    assert "Priority 2 on time" in text_of(page)
    assert not [title for title in charts_of(page) if "riority 1 calls" in title]


@pytest.mark.parametrize("name", ["plan", "site", "relocation"])
def test_sentences_keep_their_spaces(pages, name):
    assert re.findall(r"\S*[a-z)][.:,][A-Z]\S*", text_of(pages[name])) == []


def test_relocation_plots_every_setting_against_its_moves(pages, relocation):
    trials = [
        t for t in encode_relocation(relocation)["sweeps"][0]["trials"] if t["method"] != "none"
    ]
    marks = [
        trace for trace in chart(pages["relocation"], "test days")["data"] if not trace["name"]
    ]
    assert [x for trace in marks for x in trace["x"]] == pytest.approx(
        [trial["per_day"]["test"]["moves"] for trial in trials], abs=0.006
    )
    assert [y for trace in marks for y in trace["y"]] == pytest.approx(
        [100 * trial["gain"]["1"]["value"] for trial in trials], abs=0.006
    )


def test_relocation_opens_with_the_choice(relocation):
    stay = text_of(render_relocation(choosing(relocation, "none"))["report.html"])
    move = text_of(render_relocation(choosing(relocation, "dmexclp"))["report.html"])
    [entry] = [e for e in encode_relocation(relocation)["candidates"] if e["method"] == "dmexclp"]
    assert "Keep units at their stations" in stay
    assert "by the policy dmexclp" in move
    assert f"{entry['per_day']['test']['moves']:.0f} moves a day" in move


def test_an_area_keeps_its_name_when_its_station_is_left_empty(site):
    features, today = site.features, site.baseline.strategy
    assert len(today.roster.stations) < len(HOSTILE)
    names = features.score(today, "test").area_names
    assert names == dict(zip(features.world.names, HOSTILE, strict=True))
