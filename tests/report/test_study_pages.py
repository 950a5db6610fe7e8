import copy
import re

import plotly.graph_objects as go
import pytest
from reference.report_cases import chart, charts_of, text_of

from emsplan.report.relocation import render_relocation
from emsplan.report.site import answer, render_site
from emsplan.report.words import candidate
from emsplan.siting.sentences import summary


@pytest.mark.parametrize("name", ["site", "relocation"])
def test_every_chart_is_valid_plotly(pages, name):
    found = charts_of(pages[name]).values()
    assert len([go.Figure(each["data"], each["layout"]) for each in found]) >= 2


def test_siting_shows_its_build_order_and_fleet_curve(pages, site):
    text = text_of(pages["site"])
    for number, step in enumerate(site["build_order"], 1):
        assert f"{number} {site['stations'][step['station']]['name']}" in text
    points = site["fleet_curves"][0]["points"]
    curve = charts_of(pages["site"])["Priority 1 calls on time"]["data"][0]
    assert curve["x"] == [point["units"] for point in points]
    assert curve["y"] == pytest.approx([100 * p["share"]["1"]["value"] for p in points], abs=0.006)


def test_new_stations_are_doubted_unless_they_beat_moving_units(site_and_findings):
    site, findings = site_and_findings
    noise, clear = ({"value": 0.02, "low": low, "high": 0.03} for low in (-0.01, 0.01))
    site = copy.deepcopy(site) | {"max_stations": None}
    candidate(site, site["method"])["gain"]["test"] = clear
    new = site["stations"][site["build_order"][0]["station"]]
    new |= {"new": True, "open": True, "units": 0}  # as when its crews miss the peak
    assert answer(site | {"gain_over_search": {"test": clear}}).action.startswith("Open ")
    text = text_of(
        render_site(site | {"gain_over_search": {"test": noise}}, findings)["report.html"]
    )
    assert "No clear case for a new station" in text
    assert "no clear gain over the best use found of today’s stations" in text
    assert f"{new['lat']:.5f}, {new['lon']:.5f}" in text
    opened = sum(row["open"] for row in site["stations"].values())
    assert f"at {opened} stations" in text and f"at {opened} stations" in summary(site)


def test_an_assumed_roster_is_never_called_todays(site_and_findings, relocation):
    site, findings = site_and_findings
    assumed = {"roster_source": "assumed"}
    for page in (render_site(site | assumed, findings), render_relocation(relocation | assumed)):
        text = text_of(page["report.html"])
        assert "the assumed roster" in text[:600]
        assert "s allocation" not in text[:1200]


@pytest.mark.parametrize("name", ["plan", "site", "relocation"])
def test_sentences_keep_their_spaces(pages, name):
    assert re.findall(r"\S*[a-z)][.:,][A-Z]\S*", text_of(pages[name])) == []


def test_relocation_plots_every_setting_against_its_moves(pages, relocation):
    trials = [t for t in relocation["sweeps"][0]["trials"] if t["method"] != "none"]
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
    stay = text_of(render_relocation(relocation | {"method": "none"})["report.html"])
    move = text_of(render_relocation(relocation | {"method": "dmexclp"})["report.html"])
    [entry] = [entry for entry in relocation["candidates"] if entry["method"] == "dmexclp"]
    assert "Keep units at their stations" in stay
    assert "by the policy dmexclp" in move
    assert f"{entry['per_day']['test']['moves']:.0f} moves a day" in move
