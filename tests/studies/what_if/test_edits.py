"""The workbench's edits, on a town whose answers are plain to see."""

import json
from dataclasses import replace
from typing import get_args

import numpy as np
import polars as pl
import pytest
import towns
from pytest import approx

from emsplan.changes.formats import changes_from, changes_json, parse_flags, parse_number
from emsplan.changes.levers import Lever, find_levers
from emsplan.changes.stations import CloseStation, OpenStation, Site
from emsplan.changes.strategy import RelocationPolicy, UseStrategy
from emsplan.core.tactics import Post, Posting
from emsplan.errors import InputError
from emsplan.studies.what_if.differences import list_differences
from emsplan.studies.what_if.edits import Editor
from emsplan.studies.what_if.study import WhatIfStudy, fit_for_unseen_days


@pytest.fixture(scope="module")
def study():
    """A at 0 km and B at 20 have a unit each, and C at 32 none. A km takes a minute.

    Each day has calls beside A at 06:00 and 07:00, and at 30 km at 12:00.
    """
    at = (np.arange(40)[:, None] * 1440 + [360, 420, 720]).ravel()
    town = towns.history([0, 20, 32], hospitals=[0], at=at, x=[0, 0, 30] * 40)
    town = replace(town, stations=town.stations.with_columns(units=pl.Series([1, 1, 0])))
    settings = towns.settings(jobs={"transport_share": 1}, fleet={"units": 2})
    return WhatIfStudy(fit_for_unseen_days(town, settings))


@pytest.fixture(scope="module")
def editor(study):
    return Editor(study, (Post("Car park", *place(25), proposed=False),))


def place(km):
    return 0.0, km * towns.DEGREES_PER_KM


def saved_again(study, scenario):
    """Built anew from its JSON, with nothing cached."""
    text = json.dumps(changes_json(scenario.changes), allow_nan=False)
    return study.today.changed(*changes_from(json.loads(text), "it"))


def figures(study, scenario):
    return study.compare(study.today, saved_again(study, scenario)).to_json()


def noon_min(study, scenario):
    return figures(study, scenario)["after"]["by_area"]["C"]["mean_min"]


def said(study, scenario):
    return list_differences(study.today, scenario)


def test_edits_give_what_the_flags_of_compare_give(study, editor):
    edited = editor.add_crew(editor.close(study.today, "B"), "A")
    edited = editor.type_flag(editor.type_flag(edited, "demand", "10"), "demand", "50 %")
    edited = editor.type_flag(edited, "handover", "16,5")
    flags = parse_flags({"close": "B", "add": "A@07:00+12", "demand": 50, "handover": 16.5})
    assert (ours := figures(study, edited)) == study.ask(flags).to_json()
    assert editor.type_flag(edited, "handover", "0").changes == edited.changes[:-1]
    assert ours["before"] != ours["after"]


def test_a_station_moves_with_its_crew_and_can_be_put_back(study, editor):
    moved = editor.move(study.today, "B", *place(27))
    assert (noon_min(study, study.today), noon_min(study, moved)) == approx((10, 3), abs=0.01)
    assert figures(study, moved)["gain"]["1"]["value"] == approx(1 / 3)
    assert said(study, moved) == ["B moves 7.0 km"]
    assert said(study, editor.restore(moved, "B")) == []


def test_a_new_station_counts_once_it_has_a_crew_and_gives_it_up_when_removed(study, editor):
    added = editor.add_station(study.today, *place(29))
    assert noon_min(study, added) == approx(10, abs=0.01)
    staffed = editor.bring_crew(added, "New station 1", "B/1")
    assert noon_min(study, staffed) == approx(1, abs=0.01)
    assert said(study, staffed) == [
        "New station 1 is opened",
        "B has 168 fewer crew hours a week",
        "New station 1 has 168 more crew hours a week",
    ]
    removed = editor.close(staffed, "New station 1")
    assert (removed.placed, noon_min(study, removed)) == ({}, approx(2, abs=0.01))


def test_a_reopened_station_has_its_crew_again(study, editor):
    closed = editor.close(study.today, "B")
    assert noon_min(study, closed) == approx(2, abs=0.01)
    assert noon_min(study, editor.restore(closed, "B")) == approx(10, abs=0.01)


def test_a_crew_is_edited_as_a_row_of_the_roster_table(study, editor):
    short = editor.set_crew(
        editor.set_crew(study.today, "B/1", "hours", "8"), "B/1", "start", "1 pm"
    )
    after = figures(study, short)["after"]
    assert after["unit_hours_per_day"] == 32
    assert after["by_area"]["C"]["mean_min"] == approx(30, abs=0.01)
    assert (
        figures(study, editor.remove_crew(study.today, "B/1"))["after"]["unit_hours_per_day"] == 24
    )


def test_a_break_comes_and_goes_with_its_time(study, editor):
    resting = editor.set_crew(
        editor.set_crew(study.today, "B/1", "break", "11:00"), "B/1", "break_min", "90"
    )
    assert noon_min(study, resting) == approx(30, abs=0.01)
    assert said(study, editor.set_crew(resting, "B/1", "break", "")) == []


def test_a_station_moved_off_the_travel_matrix_is_warned_of(tmp_path):
    town = towns.history([0, 20], at=np.arange(12) * 1440, x=[1] * 12)
    lat, lon = place(1)
    (tmp_path / "m.csv").write_text(f"station,lat,lon,minutes\nA,{lat},{lon},3\nB,{lat},{lon},25\n")
    settings = towns.settings(travel={"matrix": str(tmp_path / "m.csv")})
    routed = WhatIfStudy(fit_for_unseen_days(town, settings))
    for km, warned in ((20, False), (5, True)):
        warnings = figures(routed, Editor(routed).move(routed.today, "B", *place(km)))["warnings"]
        assert any("no road times" in warning for warning in warnings) == warned


def test_rebasing_takes_the_idle_crew_to_the_calls_but_not_to_a_closed_station(study, editor):
    assert editor.rebase(study.today).strategy.roster.stations == ("A", "C")
    assert editor.rebase(editor.close(study.today, "C")).strategy.roster.stations == ("A",)


@pytest.mark.parametrize("lever", get_args(Lever))
def test_a_lever_goes_on_and_off(study, editor, lever):
    on = saved_again(study, editor.switch(study.today, lever, "true"))
    used = {name for name, is_on in find_levers(on).items() if is_on}
    assert used == ({"cover", "posts"} if lever == "posts" else {lever})
    off = editor.switch(on, "cover" if lever == "posts" else lever, "false")
    assert said(study, off) == []
    assert figures(study, off)["after"] == figures(study, study.today)["after"]


def test_a_plans_own_tuning_comes_back_with_its_lever(study, editor):
    tuned = replace(editor.untuned, posting=replace(editor.untuned.posting, threshold=0.123))
    plan = study.build([UseStrategy(tactics=tuned)])
    again = editor.switch(
        saved_again(study, editor.switch(plan, "cover", "false")), "cover", "true"
    )
    assert again.strategy.tactics.posting.threshold == 0.123
    assert not any(study.warn(again))


def test_a_unit_waits_at_a_post_where_that_covers_more(study, editor):
    eager = replace(editor.untuned, posting=Posting(0, 0, 0, 0.01), posts=())
    posted = editor.add_post(
        study.build([UseStrategy(tactics=eager), CloseStation("C")]), *place(26)
    )
    nearer = editor.move(posted, "New post 1", *place(29))
    assert noon_min(study, posted) == approx(4, abs=0.01)
    assert noon_min(study, nearer) == approx(1, abs=0.01)
    assert noon_min(study, editor.close(nearer, "New post 1")) > 8
    guessed = figures(study, editor.add_post(study.today, *place(26)))
    assert guessed["labels"]["after"] == "today's roster, with cover on and 1 standby post"
    assert "first-guess" in " ".join(guessed["warnings"])
    with pytest.raises(InputError, match="No place"):  # every call is close to a station
        Editor(study).switch(study.today, "posts", "true")


def test_a_relocation_policy_is_a_cover_that_tactics_cannot_join(study, editor):
    policy = study.build([UseStrategy(policy=RelocationPolicy("dmexclp", {"busy_share": 0.3}))])
    assert find_levers(policy)["cover"]
    with pytest.raises(InputError, match="Switch cover off first"):
        editor.switch(policy, "dispatch", "true")
    replaced = editor.switch(editor.switch(policy, "cover", "false"), "dispatch", "true")
    assert said(study, replaced) == ["Dispatch is on"]
    assert editor.switch(replaced, "cover", "true").strategy.tactics.posting


def test_the_order_of_closures_does_not_decide_where_crews_go(study, editor):
    """From B the nearest is C, and from C the new station. But from B, A is nearer than that."""
    start = editor.add_station(study.today, *place(45))
    for first, second in ("BC", "CB"):
        assert editor.close(editor.close(start, first), second).strategy.roster.stations == ("A",)


def test_a_dispatch_rule_keeps_its_station_when_another_is_opened_before_it(study, editor):
    rule = UseStrategy(protection={"stations": [["B"]] * 7, "bound_min": [8]})
    opened = study.build([rule, OpenStation("A2", *place(5))])
    assert {opened.world.names[s] for s in opened.strategy.rule.protected.ravel()} == {"B"}


def test_a_station_that_a_strategy_moved_can_be_put_back(study, editor):
    moved = study.build([UseStrategy(sites={"B": Site("B", *place(27))})])
    assert study.label(moved) == "today's roster, with station B moved"
    assert said(study, editor.restore(moved, "B")) == []


@pytest.mark.parametrize(
    ("crew", "says"),
    [
        ({"length_min": 600}, "no longer has that crew as it was, at B from 00:00 for 24 hours"),
        ({"name": "added 1"}, "has a crew 'added 1' already"),
    ],
)
def test_a_saved_edit_is_refused_once_the_roster_would_change_its_meaning(
    study, editor, crew, says
):
    edited = editor.bring_crew(editor.add_crew(study.today, "A"), "C", "B/1")
    a, b = study.today.planned.roster.crews
    followed = study.today.with_crews([replace(a, station="C"), b]).changed(*edited.changes)
    assert [crew.station for crew in followed.strategy.roster.crews] == ["C", "C", "A"]
    with pytest.raises(InputError, match=says):
        study.today.with_crews([a, replace(b, **crew)]).changed(*edited.changes)


@pytest.mark.parametrize(
    ("edit", "given", "says"),
    [
        ("type_flag", ["demand", "lots"], "must be a number"),
        ("type_flag", ["demand", "1,000"], "must be a number"),
        ("type_flag", ["demand", "-100"], "above -100"),
        ("type_flag", ["handover", "nan"], "must be a number"),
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
def test_a_bad_edit_gets_its_cause(study, editor, edit, given, says):
    with pytest.raises(InputError, match=says):
        getattr(editor, edit)(study.today, *given)


def test_numbers_are_read_as_people_type_them():
    typed = ["1e1", " 20 ", "+20%", "−7.5", "7,5 min", ".5"]
    assert [parse_number(text, "It") for text in typed] == [10, 20, 20, -7.5, 7.5, 0.5]
