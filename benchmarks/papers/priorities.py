"""Konda, Ghosh and Varakantham (2018): the weekdays' comparison, and the two sweeps."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from benchmarks.papers.experiment import Experiment, Plot, points
from benchmarks.papers.testbed import on_weekday
from emsplan.core.allocation import Allocation
from emsplan.core.intervals import gain
from emsplan.core.outcome import Outcome, alpha_response
from emsplan.core.requests import weekday
from emsplan.core.targets import Targets
from emsplan.errors import SolverError
from emsplan.models import registry

PAPER = "Konda, Ghosh and Varakantham (2018): priorities and a reserve"
TARGETS = Targets((8, 20))
# The paper trains against a tighter bound than its target, and gives neither figure.
TRAINING = Targets((8, 16))
FLEET, RESERVED, GAMMA, LIMIT_S = 30, 6, 0.5, 10
POOLED_S = 30
GAIN = "P1 over `tbo`, points"


def experiments(testbeds):
    bed = testbeds.county
    yield _weekdays(testbeds, bed)
    stations = len(bed.train.stations)
    yield _sweep(
        testbeds,
        bed,
        "reserved",
        [(FLEET, reserved) for reserved in testbeds.some(range(0, 11, 2))],
        f"The reserve, in a fleet of {FLEET}",
        "priority 1's α-response time falls steadily as the reserve grows, until the other "
        "priorities miss their targets.",
    )
    yield _sweep(
        testbeds,
        bed,
        "units",
        [(fleet, RESERVED) for fleet in testbeds.some(range(stations - 10, stations + 1, 2))],
        f"The fleet, with {RESERVED} reserved",
        "every priority's α-response time falls steadily as the fleet grows to one unit a station.",
    )


def _weekdays(testbeds, bed):
    outcomes, finders, limits = defaultdict(list), defaultdict(Counter), testbeds.limits(LIMIT_S)
    for day in testbeds.some(range(7)):
        problem = bed.problem(on_weekday(bed.train, day), FLEET, TRAINING)
        plain = replace(problem, tie_break=False).with_options(gamma=GAMMA)
        runs = {
            ("`tbo`", "no"): ("tbo", problem),
            ("`ptbo`", "no"): ("ptbo", plain),
            ("`ptbo`", "yes"): ("ptbo", replace(plain, tie_break=True)),
            ("`ptbo`, fitted slots", "no"): ("ptbo", plain.with_options(fitted_slots=True)),
        }
        results = {key: registry.run(*run, limits) for key, run in runs.items()}
        answers = {key: (result, result.found_by) for key, result in results.items()}
        for tie_break, answer in _reserving(problem, RESERVED, limits).items():
            answers["`ptbo-re`", tie_break] = answer
        for key, (answer, found_by) in answers.items():
            if found_by:
                outcomes[key].append(bed.replay(answer, on_weekday(bed.test, day)))
                finders[key][found_by] += 1
    # A weekday has few urgent calls. All seven together show how much of the loss that explains.
    pooled, longer = bed.problem(bed.train, FLEET, TRAINING), testbeds.limits(POOLED_S)
    days = bed.test.take(np.isin(weekday(bed.test.day), testbeds.some(range(7))))
    result = registry.run("ptbo", replace(pooled, tie_break=False), longer)
    answers = {("`ptbo`, all weekdays", "no"): (result, result.found_by)}
    for tie_break, answer in _reserving(pooled, RESERVED, longer).items():
        answers["`ptbo-re`, all weekdays", tie_break] = answer
    for key, (answer, found_by) in answers.items():
        if found_by:
            outcomes[key], finders[key] = [bed.replay(answer, days)], Counter([found_by])
    base = _joined(outcomes["`tbo`", "no"])
    experiment = Experiment(
        "Priorities: the three methods",
        "`ptbo` gains 2 points over `tbo` and `ptbo-re` 6, and both slow the other priorities.",
        f"{bed.name}, {FLEET} units, {RESERVED} of them reserved under `ptbo-re`. An allocation "
        f"for each weekday, in at most {LIMIT_S} s, is replayed on that weekday's test days: "
        f"{np.sum(base.priority == 1):,} priority 1 calls. Targets are 8 and 20 minutes, training "
        f"holds 90% of priority 2 to 16, and `ptbo` has γ = {GAMMA}. The last rows train once on "
        f"all weekdays, in {POOLED_S} s and with no γ.",
        ("method", "tie-break"),
        (Plot("method", GAIN, ("tie-break",)), Plot("method", "P2 on time, %", ("tie-break",))),
        paper_rows=[
            {"method": method, "tie-break": "no", GAIN: claimed}
            for method, claimed in (("`tbo`", 0.0), ("`ptbo`", 2.0), ("`ptbo-re`", 6.0))
        ],
    )
    for (method, tie_break), parts in outcomes.items():
        outcome = _joined(parts)
        same_days = base.take(np.isin(base.day, outcome.day))
        found_by = ", ".join(f"{name} {n}" for name, n in finders[method, tie_break].most_common())
        row = {"method": method, "tie-break": tie_break, "found by": found_by}
        change = points(gain(outcome.tally(TARGETS), same_days.tally(TARGETS), 1))
        experiment.rows.append(row | {GAIN: change} | _figures(outcome))
    return experiment


def _sweep(testbeds, bed, swept, fleets, title, claim):
    experiment = Experiment(
        f"Priorities: {title[0].lower()}{title[1:]}",
        claim,
        f"{bed.name}. `ptbo-re` as above, trained on Mondays and replayed on every test day.",
        (swept, "tie-break"),
        tuple(Plot(swept, f"P{p} 90th percentile, min", ("tie-break",)) for p in (1, 2)),
    )
    for fleet, reserved in fleets:
        problem = bed.problem(on_weekday(bed.train, 0), fleet, TRAINING)
        answers = _reserving(problem, reserved, testbeds.limits(LIMIT_S))
        for tie_break, (answer, found_by) in answers.items():
            row = {swept: fleet if swept == "units" else reserved, "tie-break": tie_break}
            row["found by"] = found_by or answer
            experiment.rows.append(row | (_figures(bed.replay(answer)) if found_by else {}))
    return experiment


def _reserving(problem, reserved, limits):
    """Without and with our tie-break: the allocation and its finder, or why there is none."""
    try:
        result = registry.run("ptbo-re", problem.with_options(reserved=reserved), limits)
    except SolverError:
        return {"no": ("none found", None)}
    if result.allocation is None:
        return {"no": ("infeasible", None)}
    before = result.details.get("before_tie_break") or result.to_json()
    plain = Allocation.from_json(before["allocation"], problem.stations)
    return {"no": (plain, before["found_by"]), "yes": (result.allocation, result.found_by)}


def _figures(outcome):
    figures, tally = {}, outcome.tally(TARGETS)
    for p in (1, 2):
        figures[f"P{p} on time, %"] = round(100 * tally.share(p), 1)
        late = alpha_response(outcome.response_min[outcome.priority == p], 0.1)
        figures[f"P{p} 90th percentile, min"] = round(late, 1)
    return figures


def _joined(outcomes):
    return Outcome(*map(np.concatenate, zip(*(vars(o).values() for o in outcomes), strict=True)))
