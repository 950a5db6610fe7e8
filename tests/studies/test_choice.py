"""The one choice of every study, on four days with 100 calls of each of two priorities."""

from dataclasses import replace

import numpy as np
import pytest
import towns

from emsplan.errors import InfeasibleError
from emsplan.studies.candidates import Candidate, Criteria, Scores, choose

OBJECTIVE = towns.settings().objective.without_limits()
PLAN = Criteria(OBJECTIVE, "Try again.", incumbent="current", standing="it stands")
RELOCATION = Criteria(
    OBJECTIVE, "Try again.", mend_targets=False, incumbent="none", standing="units stay"
)


def proposal(method, urgent, other=95, moves=0, excluded=""):
    score = towns.score_of(
        np.column_stack((np.resize(urgent, 4), np.resize(other, 4))), moves=moves
    )
    return Candidate(method, "feasible", None, excluded=excluded), Scores(score, score)


def chosen(criteria, *proposals):
    return choose([candidate for candidate, _ in proposals], dict(proposals), criteria)


def among(**on_time):
    return chosen(PLAN, *(proposal(method, *counts) for method, counts in on_time.items()))


def test_the_best_that_holds_the_lower_target_is_chosen():
    choice = among(current=(60, 95), tbo=(70, 90), search=(80, 89), greedy=(65, 99))
    assert choice.candidate.method == "tbo"


def test_when_none_holds_it_the_closest_is_chosen():
    choice = among(current=(60, 70), tbo=(70, 85), search=(80, 80))
    assert choice.candidate.method == "tbo"
    assert "came closest" in choice.reason


def test_a_gain_inside_the_noise_keeps_the_incumbent():
    choice = among(current=(60, 95), search=([70, 55, 66, 57], 95))
    assert choice.candidate.method == "current"
    assert "inside the noise" in choice.reason


def test_a_change_that_mends_a_missed_target_needs_no_gain():
    assert among(current=(60, 80), search=(59, 95)).candidate.method == "search"


def test_with_nothing_to_publish_the_causes_are_given():
    failed = Candidate("tbo", "failed", None, message="nothing in time")
    barred, scores = proposal("greedy", 90, excluded="too many moves")
    with pytest.raises(InfeasibleError, match="tbo: nothing in time; greedy: too many moves"):
        choose([failed, barred], {barred: scores}, PLAN)


def test_each_method_has_its_best_and_an_excluded_one_is_never_chosen():
    proposals = [
        proposal("none", 70),
        proposal("poisson-risk", [72, 73]),
        proposal("poisson-risk", [75, 76], moves=9),
        proposal("poisson-risk", [75, 76], moves=5),
        proposal("poisson-risk", 90, excluded="another start"),
        proposal("dmexclp", [73, 74]),
    ]
    choice = chosen(RELOCATION, *proposals)
    assert choice.candidate is choice.best["poisson-risk"] is proposals[3][0]
    assert list(choice.best) == ["none", "poisson-risk", "dmexclp"]


@pytest.mark.parametrize(
    ("fixed", "moving", "method"),
    [
        ((70, 95), (69, 95), "none"),
        ((70, 95), ([65, 78], 95), "none"),
        ((70, 95), (80, 85), "none"),
        ((70, 80), (69, 95), "none"),
        ((70, 95), ([80, 81], 91), "dmexclp"),
        ((70, 80), ([80, 81], 80), "dmexclp"),
    ],
)
def test_moves_need_a_clear_gain_and_no_harm_to_a_lower_target(fixed, moving, method):
    choice = chosen(RELOCATION, proposal("none", *fixed), proposal("dmexclp", *moving))
    assert choice.candidate.method == method


def test_a_candidate_past_a_limit_is_not_chosen_and_the_cost_is_said():
    limited = replace(PLAN, objective=towns.settings().objective)
    proposals = proposal("current", 60, 99), proposal("tbo", 70, 98), proposal("search", 80, 91)
    choice = chosen(limited, *proposals)
    assert choice.candidate.method == "tbo"
    assert "The limits cost +10.0" in choice.reason and "from 5.2 to 6.3 min" in choice.reason
    off = replace(PLAN, objective=towns.settings(limits={"lower_priority_mean": False}).objective)
    assert chosen(off, *proposals).candidate.method == "search"


@pytest.mark.parametrize(("urgent", "method"), [([75, 66], "previous"), ([74, 75], "joint")])
def test_the_last_plan_stands_unless_it_is_clearly_beaten(urgent, method):
    proposals = proposal("current", 60), proposal("joint", urgent), proposal("previous", 70)
    assert chosen(replace(PLAN, previous="previous"), *proposals).candidate.method == method
