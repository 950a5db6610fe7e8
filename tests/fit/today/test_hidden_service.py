"""A service whose roster and first responders are hidden from the fit, and known here."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from reference import hidden_service as hidden

from emsplan.changes.calls import Demand
from emsplan.changes.crews import AddCrew
from emsplan.ingest.store.refresh import load_history
from emsplan.onboarding import init_service
from emsplan.service import Service
from emsplan.studies.what_if.study import WhatIfStudy, fit_for_unseen_days

pytestmark = pytest.mark.slow
PLAIN = hidden.Truth(weeks=36)
HELPED = replace(PLAIN, responders=((12, -2), (-11, -6)), seed=1)  # at F and G


def fit(service, state=None):
    return fit_for_unseen_days(load_history(service), service.settings, service.resolve, state)


def started(folder, truth, names):
    init_service(folder, folder / "calls.csv", **hidden.write(truth, folder, names))
    return Service.open(folder)


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    return started(tmp_path_factory.mktemp("named"), HELPED, ["unit"])


@pytest.fixture(scope="module")
def features(named):
    return fit(named, named.state)


def test_the_crews_and_their_hours_are_found_from_call_signs_alone(features):
    roster = features.today.roster
    assert features.today.source == "inferred"
    assert roster.hours_per_week == approx(HELPED.hours_per_week, rel=0.05)
    found = {crew.name: crew for crew in roster.crews}
    for name, station, start, hours, days in hidden.CREWS[:8]:
        crew = found[name]
        assert (crew.station, crew.weekdays) == (station, days)
        assert crew.length_min == approx(60 * hours, abs=60)
        assert hours == 24 or crew.start_min == approx(60 * start, abs=60)


def test_first_responders_are_found_where_they_are_and_nowhere_else(features):
    chance = features.world.model.responders.chance
    assert [features.world.names[zone] for zone in np.flatnonzero(chance[0])] == ["F", "G"]
    assert not chance[1].any()


def test_changes_have_their_true_effects(features):
    long = replace(HELPED, seed=99)
    today = hidden.on_time(long)
    for change, changed in (
        (AddCrew("G", "08:00", 12), long.adding("G", 8, 12)),
        (Demand(20), replace(long, more=0.2)),
    ):
        # Both sides are samples, of about a point's noise together.
        predicted = WhatIfStudy(features).ask([change]).comparison.gain[1].value
        assert predicted == approx(hidden.on_time(changed) - today, abs=0.02)


def test_a_remembered_fit_is_the_same_and_is_not_used_for_other_settings(named, features):
    path = named.state / "calibration.json"
    assert fit(named, named.state).world.calls.equals(features.world.calls)
    ((key, found),) = json.loads(path.read_text()).items()
    path.write_text(json.dumps({key: found | {"out_of_service": 0.5}}))
    assert fit(named, named.state).world.model.out_of_service == 0.5
    other = replace(named, settings=named.settings.with_plan(seed=7))
    assert fit(other, named.state).world.model.out_of_service == 0
    path.write_text("{")
    assert fit(named, named.state).world.calls.equals(features.world.calls)


def test_with_no_names_the_roster_is_assumed_and_no_first_responder_is_made_up(tmp_path):
    features = fit(started(tmp_path, PLAIN, []))
    assert features.today.source == "assumed"
    assert features.today.roster.hours_per_week == approx(PLAIN.hours_per_week, rel=0.1)
    assert "G" not in features.today.roster.stations
    assert features.world.model.responders is None
    km = np.array([1.0, 3, 8])
    fitted = features.world.model.driving.minutes(km, np.ones(3, int))
    assert fitted == approx(0.6 + 1.7 * km**0.8, rel=0.15)
