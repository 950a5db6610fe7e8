"""The simulator beside the log."""

import numpy as np
import polars as pl
import pytest
import support
import towns
from pytest import approx

from emsplan.changes.stations import CloseStation
from emsplan.demo import create_demo_service
from emsplan.ingest.setup import propose_settings
from emsplan.studies.features import fit_features
from emsplan.studies.splits import next_day, split_days
from emsplan.studies.validation import validate, validation_trace
from emsplan.studies.what_if.study import WhatIfStudy, fit_for_unseen_days


def quiet_town(late_min=0.0, **more):
    """One unit, never busy, whose responses are `late_min` slower in the second half of the log."""
    rng, calls = np.random.default_rng(0), 1200
    x, extra = rng.uniform(1, 6, calls), np.repeat([0, late_min], calls // 2)
    logged = {"handling_min": 1 + extra, "turnout_min": 1, "travel_min": 2 + x}
    logged |= {"response_min": 4 + x + extra, "service_min": 20, "unit": "M1", "station": "A"}
    return towns.history([0], at=np.arange(calls) * 120, x=x, **logged | more)


def fitted(town, **sections):
    settings = towns.settings(**sections)
    split = split_days(town.days, next_day(town), settings.plan, by_weekday=False)
    assert split.fit == town.days[:50]
    return fit_features(town, settings, split), split.unseen


def compared(town, **sections):
    return validate(*fitted(town, **sections))


def test_a_log_that_follows_the_model_fits():
    found = compared(quiet_town())
    assert found.warnings == ()
    assert found.simulated.overall.mean_min == approx(found.observed.overall.mean_min, rel=0.01)


def test_the_held_out_handling_times_are_not_copied_and_a_poor_fit_warns():
    found = compared(quiet_town(late_min=3))
    assert found.observed.overall.mean_min - found.simulated.overall.mean_min == approx(3, abs=0.1)
    assert "fits priority 1 poorly" in found.warnings[0]


def test_a_log_without_response_times_cannot_be_checked():
    found = compared(quiet_town(response_min=None))
    assert found.observed is None
    assert "cannot be checked" in found.warnings[0]


def test_a_fleet_unlike_the_logs_warns():
    assert "the work of 1 crew" in compared(quiet_town(), fleet={"units": 3}).warnings[0]


def test_a_log_in_whole_minutes_is_compared_in_whole_minutes():
    rng, calls = np.random.default_rng(0), 1200
    x = rng.uniform(3, 6, calls)
    second = rng.random(calls)
    logged = {"handling_min": 1, "turnout_min": 1, "travel_min": np.floor(2 + x + second)}
    logged["response_min"] = 2 + logged["travel_min"]
    features, days = fitted(
        towns.history(
            [0], at=np.arange(calls) * 120, x=x, service_min=20, unit="M1", station="A", **logged
        )
    )
    found = validate(features, days)
    seen, made = (
        kpi.overall.on_time / kpi.overall.calls for kpi in (found.observed, found.simulated)
    )
    # Responses are uniform from 7 to 10 min, so a third are on time, and half seem to be.
    assert (seen, made) == approx((0.5, 0.5), abs=0.05)
    assert (validation_trace(features, days)["response_min"] <= 8).mean() == approx(1 / 3, abs=0.05)
    assert "whole minutes" in found.rounding[0]


def test_an_area_that_the_model_gets_wrong_is_named_and_so_is_a_result_that_rests_on_it():
    calls = 2400
    far, later = np.arange(calls) % 2, np.arange(calls) >= 44 * 24
    drive = np.random.default_rng(0).uniform(2, 4, calls)
    travel_min = drive + 6 * far * later  # B's roads slow down after the days of the fit
    logged = {"handling_min": 1, "turnout_min": 1, "travel_min": travel_min}
    logged |= {
        "response_min": 2 + travel_min,
        "service_min": 20,
        "station": np.where(far, "B", "A"),
    }
    town = towns.history([0, 30], at=np.arange(calls) * 60, x=30 * far + drive, **logged)
    settings = towns.settings(fleet={"units": 2})
    features = fit_for_unseen_days(town, settings)
    found = validate(features, features.split.unseen).to_json()
    assert found["by_area"]["A"] == {"calls": 672, "observed": 1, "simulated": 1, "poor": False}
    assert found["by_area"]["B"] == {"calls": 672, "observed": 0, "simulated": 1, "poor": True}
    for view in ("by_hour", "by_load"):
        assert sum(match["calls"] for match in found[view].values()) == 2 * 672

    def closing(station):
        return WhatIfStudy(features).ask([CloseStation(station)])

    def cautions(station):
        return [w for w in closing(station).warnings if "rests in part" in w]

    assert "B" in cautions("B")[0]
    assert cautions("A") == []
    closed = closing("B").comparison
    said = validate(features, features.split.unseen).warnings_beside(closed)
    assert ["rests in part" in text for text in said if "B (" in text] == [True]


def assert_within_a_tenth(result, priorities):
    for priority in priorities:
        seen, made = (result[side]["by_priority"][priority] for side in ("observed", "simulated"))
        assert made["mean_min"] == approx(seen["mean_min"], rel=0.1)
        assert made["p90_min"] == approx(seen["p90_min"], rel=0.1)


@pytest.mark.slow
def test_the_commands_on_the_synthetic_city(tmp_path):
    city, trace, table = tmp_path / "city", tmp_path / "trace.csv", tmp_path / "requests.csv"
    create_demo_service(city, weeks=10)
    result = support.call_json("validate", city, "--trace", trace)
    assert_within_a_tenth(result, "12")
    rows = pl.read_csv(trace).filter("scored").group_by("call").agg(pl.min("response_min"))
    assert rows["response_min"].mean() == approx(result["simulated"]["mean_min"], rel=0.01)

    written = support.call_json("requests", city, "--out", table)
    requests = pl.read_csv(table)
    assert requests.columns[-1] == "day"
    assert requests.height == 8 * requests["request"].n_unique() == written["rows"]


@pytest.mark.slow
def test_virginia_beach_fits_within_a_tenth(tmp_path):
    data = support.real_data("virginia_beach")
    files = {"stations": data / "stations.csv", "timezone": "America/New_York"}
    propose_settings(tmp_path / "vb", data / "calls.csv.gz", fleet=14, **files).save()
    assert_within_a_tenth(support.call_json("validate", tmp_path / "vb"), "12")
