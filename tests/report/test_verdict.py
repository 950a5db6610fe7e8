import pytest

from emsplan.report.verdict import verdict

CLEAR = {"value": 0.05, "low": 0.02, "high": 0.08}
AREA = {"kind": "area", "name": "7", "calls": 40, "before": 0.8, "after": 0.5}
ROUTINE = {"kind": "priority", "name": "2", "calls": 400, "before": 0.95, "after": 0.9}


def score(on_time, km=1000, hours=240, routine_min=10.0):
    return {
        "by_priority": {
            "1": {"calls": 1000, "on_time": on_time, "mean_min": 7.0},
            "2": {"calls": 400, "on_time": 380, "mean_min": routine_min},
        },
        "km_per_day": km,
        "unit_hours_per_day": hours,
        "moves_per_day": 0,
    }


def judged(gain=CLEAR, worse_off=(), **after):
    sides = {"before": score(700), "after": score(700 + round(1000 * gain["value"]), **after)}
    comparison = {"days": ["d"] * 10, "gain": {"1": gain}, "worse_off": list(worse_off), **sides}
    return verdict(comparison, {"7": "Creeds"})


def test_a_gain_that_costs_little_is_green():
    found = judged(km=1490, hours=242, routine_min=10.9)
    assert (found.tone, found.caution) == ("good", "")
    assert found.answer == (
        "Simulated on 10 days, 75.0% of priority 1 calls are on time, against 70.0% with today: "
        "+5.0 (+2.0 to +8.0) points. That is about 5 more calls on time a day."
    )


@pytest.mark.parametrize(
    ("change", "caution"),
    [
        ({"worse_off": [AREA]}, "1 area loses."),
        ({"worse_off": [ROUTINE]}, "Priority 2 is late more often."),
        ({"km": 1500}, "Driving rises by 50%."),
        ({"hours": 264}, "Hours worked rise by 10.0%."),
        ({"routine_min": 12.5}, "Priority 2 waits 2.5 min longer."),
        ({"worse_off": [AREA], "km": 2000}, "1 area loses and driving rises by 100%."),
    ],
)
def test_a_gain_at_a_price_is_never_green(change, caution):
    found = judged(**change)
    assert (found.tone, found.caution) == ("mixed", caution)


def test_losses_and_noise_keep_their_tone_and_name_who_loses():
    loss = judged({"value": -0.05, "low": -0.08, "high": -0.02}, [AREA])
    assert loss.tone == "bad"
    assert "5 fewer calls" in loss.answer
    assert "Creeds" in loss.losers
    assert judged({"value": 0.05, "low": None, "high": None}, [AREA]).tone == "noise"
