"""The workbench's edits, on a town whose answers are plain to see."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import towns
from pytest import approx

from emsplan.core.tactics import Post, Posting
from emsplan.errors import InputError
from emsplan.evaluation.what_if import Question, WhatIfs, answer, fit_for_unseen_days
from emsplan.exploring.differences import differences
from emsplan.exploring.edits import SWITCHES, Editor, number, switched_on
from emsplan.files.scenarios import Scenario, scenario_from, scenario_json
from emsplan.files.strategies import Stated

TODAY = Scenario()


@pytest.fixture(scope="module")
def what_ifs():
    """A at 0 km and B at 20 have a unit each, and C at 32 none. A km takes a minute.

    Each day has calls beside A at 06:00 and 07:00, and at 30 km at 12:00.
    """
    at = (np.arange(40)[:, None] * 1440 + [360, 420, 720]).ravel()
    town = towns.history([0, 20, 32], hospitals=[0], at=at, x=[0, 0, 30] * 40)
    town = replace(town, stations=town.stations.with_columns(units=pl.Series([1, 1, 0])))
    settings = towns.settings(jobs={"transport_share": 1}, fleet={"units": 2})
    return WhatIfs(fit_for_unseen_days(town, settings))


@pytest.fixture(scope="module")
def editor(what_ifs):
    return Editor(what_ifs, (Post("Car park", *place(25), proposed=False),))


def place(km):
    return 0.0, km * towns.DEGREES_PER_KM


def saved_again(scenario):
    return scenario_from(json.loads(json.dumps(scenario_json(scenario), allow_nan=False)), "it")


def figures(what_ifs, scenario):
    """By way of its JSON, as the page has it."""
    return what_ifs.answer(TODAY, saved_again(scenario)).to_json()


def noon_min(what_ifs, scenario):
    return figures(what_ifs, scenario)["after"]["by_area"]["C"]["mean_min"]


def said(what_ifs, scenario):
    return differences(what_ifs.side(TODAY), what_ifs.side(scenario))


def test_edits_give_what_the_flags_of_compare_give(what_ifs, editor):
    edited = editor.add_crew(editor.close(TODAY, "B"), "A")
    edited = editor.handover(editor.demand(edited, "50 %"), "16,5")
    flags = Question(close=("B",), add=("A@07:00+12",), demand_percent=50, handover_min=16.5)
    ours, theirs = figures(what_ifs, edited), answer(what_ifs.basis, flags).to_json()
    assert ours | {"labels": None} == theirs | {"labels": None}
    assert ours["before"] != ours["after"]


def test_a_station_moves_with_its_crew_and_can_be_put_back(what_ifs, editor):
    moved = editor.move(TODAY, "B", *place(27))
    assert (noon_min(what_ifs, TODAY), noon_min(what_ifs, moved)) == approx((10, 3), abs=0.01)
    assert figures(what_ifs, moved)["gain"]["1"]["value"] == approx(1 / 3)
    assert said(what_ifs, moved) == ["B moves 7.0 km"]
    assert said(what_ifs, editor.restore(moved, "B")) == []


def test_a_new_station_counts_once_it_has_a_crew_and_gives_it_up_when_removed(what_ifs, editor):
    added = editor.add_station(TODAY, *place(29))
    assert noon_min(what_ifs, added) == approx(10, abs=0.01)
    staffed = editor.bring_crew(added, "New station 1", "B/1")
    assert noon_min(what_ifs, staffed) == approx(1, abs=0.01)
    assert said(what_ifs, staffed) == [
        "New station 1 is opened",
        "B has 168 fewer crew hours a week",
        "New station 1 has 168 more crew hours a week",
    ]
    removed = editor.close(staffed, "New station 1")
    assert (removed.placed, noon_min(what_ifs, removed)) == ({}, approx(2, abs=0.01))


def test_a_reopened_station_has_its_crew_again(what_ifs, editor):
    closed = editor.close(TODAY, "B")
    assert noon_min(what_ifs, closed) == approx(2, abs=0.01)
    assert noon_min(what_ifs, editor.restore(closed, "B")) == approx(10, abs=0.01)


def test_a_crew_is_edited_as_a_row_of_the_roster_table(what_ifs, editor):
    short = editor.set_crew(editor.set_crew(TODAY, "B/1", "hours", "8"), "B/1", "start", "1 pm")
    after = figures(what_ifs, short)["after"]
    assert after["unit_hours_per_day"] == 32
    assert after["by_area"]["C"]["mean_min"] == approx(30, abs=0.01)
    assert figures(what_ifs, editor.remove_crew(TODAY, "B/1"))["after"]["unit_hours_per_day"] == 24


def test_a_break_comes_and_goes_with_its_time(what_ifs, editor):
    resting = editor.set_crew(
        editor.set_crew(TODAY, "B/1", "break", "11:00"), "B/1", "break_min", "90"
    )
    assert noon_min(what_ifs, resting) == approx(30, abs=0.01)
    assert said(what_ifs, editor.set_crew(resting, "B/1", "break", "")) == []


def test_a_station_moved_off_the_travel_matrix_is_warned_of(tmp_path):
    town = towns.history([0, 20], at=np.arange(12) * 1440, x=[1] * 12)
    lat, lon = place(1)
    (tmp_path / "m.csv").write_text(f"station,lat,lon,minutes\nA,{lat},{lon},3\nB,{lat},{lon},25\n")
    settings = towns.settings(travel={"matrix": str(tmp_path / "m.csv")})
    routed = WhatIfs(fit_for_unseen_days(town, settings))
    for km, warned in ((20, False), (5, True)):
        warnings = figures(routed, Editor(routed).move(TODAY, "B", *place(km)))["warnings"]
        assert any("no road times" in warning for warning in warnings) == warned


def test_rebasing_takes_the_idle_crew_to_the_calls_but_not_to_a_closed_station(what_ifs, editor):
    assert what_ifs.roster(editor.rebase(TODAY)).stations == ("A", "C")
    assert what_ifs.roster(editor.rebase(editor.close(TODAY, "C"))).stations == ("A",)


@pytest.mark.parametrize("lever", SWITCHES)
def test_a_lever_goes_on_and_off(what_ifs, editor, lever):
    on = saved_again(editor.switch(TODAY, lever, "true"))
    used = {name for name, is_on in switched_on(what_ifs.side(on)).items() if is_on}
    assert used == ({"cover", "posts"} if lever == "posts" else {lever})
    off = editor.switch(on, "cover" if lever == "posts" else lever, "false")
    assert said(what_ifs, off) == []
    assert figures(what_ifs, off)["after"] == figures(what_ifs, TODAY)["after"]


def test_a_plans_own_tuning_comes_back_with_its_lever(what_ifs, editor):
    tuned = replace(editor.untuned, posting=replace(editor.untuned.posting, threshold=0.123))
    plan = Scenario(Stated(None, tactics=tuned))
    again = editor.switch(saved_again(editor.switch(plan, "cover", "false")), "cover", "true")
    assert what_ifs.side(again).strategy.tactics.posting.threshold == 0.123
    assert not again.untuned


def test_a_unit_waits_at_a_post_where_that_covers_more(what_ifs, editor):
    eager = replace(editor.untuned, posting=Posting(0, 0, 0, 0.01), posts=())
    posted = editor.add_post(Scenario(Stated(None, tactics=eager), closed=("C",)), *place(26))
    nearer = editor.move(posted, "New post 1", *place(29))
    assert noon_min(what_ifs, posted) == approx(4, abs=0.01)
    assert noon_min(what_ifs, nearer) == approx(1, abs=0.01)
    assert noon_min(what_ifs, editor.close(nearer, "New post 1")) > 8
    guessed = figures(what_ifs, editor.add_post(TODAY, *place(26)))
    assert guessed["labels"]["after"] == "today's roster, with posts changed and cover on"
    assert "first-guess" in " ".join(guessed["warnings"])
    with pytest.raises(InputError, match="No place"):  # every call is close to a station
        Editor(what_ifs).switch(TODAY, "posts", "true")


def test_a_relocation_policy_is_a_cover_that_tactics_cannot_join(what_ifs, editor):
    policy = saved_again(Scenario(Stated(None, policy="dmexclp", parameters={"busy_share": 0.3})))
    assert switched_on(what_ifs.side(policy))["cover"]
    with pytest.raises(InputError, match="Switch cover off first"):
        editor.switch(policy, "dispatch", "true")
    replaced = editor.switch(editor.switch(policy, "cover", "false"), "dispatch", "true")
    assert said(what_ifs, replaced) == ["Dispatch is on"]


@pytest.mark.parametrize(
    ("edit", "given", "says"),
    [
        ("demand", ["lots"], "must be a number"),
        ("demand", ["1,000"], "must be a number"),
        ("demand", ["-100"], "above -100"),
        ("handover", ["nan"], "must be a number"),
        ("close", ["Z"], "no station 'Z'"),
        ("move", ["A", 45.0, 0.0], "km from every station"),
        ("set_crew", ["A/1", "start", "25:00"], "not a time"),
        ("set_crew", ["A/1", "hours", "30"], "at most 24"),
        ("set_crew", ["A/1", "days", "someday"], "cannot be read"),
        ("set_crew", ["A/1", "crew", "b/1"], "a name of its own"),
        ("set_crew", ["A/1", "crew", " "], "is empty"),
        ("set_crew", ["nobody", "hours", "8"], "no crew 'nobody'"),
        ("switch", ["magic", "true"], "no lever 'magic'"),
    ],
)
def test_a_bad_edit_gets_its_cause(editor, edit, given, says):
    with pytest.raises(InputError, match=says):
        getattr(editor, edit)(TODAY, *given)


def test_numbers_are_read_as_people_type_them():
    typed = ["", " 20 ", "+20%", "−7.5", "7,5 min", ".5"]
    assert [number(text, "It") for text in typed] == [0, 20, 20, -7.5, 7.5, 0.5]
