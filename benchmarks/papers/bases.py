"""Ghosh and Varakantham (2016): both benchmarks, and the curves over bases, α and the fleet."""

from dataclasses import replace

from benchmarks.papers.experiment import Experiment, Plot, points
from benchmarks.papers.testbed import latest
from emsplan.core.intervals import gain
from emsplan.core.outcome import alpha_response
from emsplan.core.targets import Targets
from emsplan.errors import SolverError
from emsplan.models import registry

PAPER = "Ghosh and Varakantham (2016): which bases to open"
TARGETS = Targets((15,), (0.2,))
CALLS, RISK_CALLS, FLEET = 3000, 1000, 58
GAIN, DELTA = "over greedy, points", "α-response time, min"


def experiments(testbeds):
    bed, limits = testbeds.get("Synthetic, 58 stations"), testbeds.limits(60)
    calls, risk_calls = (300, 100) if testbeds.quick else (CALLS, RISK_CALLS)
    test = bed.test.as_one_priority()
    timed = bed.problem(latest(bed.train, calls).as_one_priority(), FLEET, TARGETS)
    risky = replace(timed, requests=latest(timed.requests, risk_calls))

    def lazy(problem, **options):
        return registry.run("site-lazy", problem.with_options(**options), limits)

    def figures(result, alpha=0.2):
        outcome = bed.replay(result, test)
        return {
            "found by": result.found_by + ", cut short" * result.cut_short,
            "bases": len(result.allocation.to_json()),
            "test, %": round(100 * outcome.tally(TARGETS).share(1), 1),
            DELTA: round(alpha_response(outcome.response_min, alpha), 2),
        }

    by_alpha = {}
    for alpha in (0.2,) if testbeds.quick else (0.1, 0.2, 0.3, 0.4):
        problem = replace(risky, targets=replace(TARGETS, alpha=(alpha,)))
        try:
            by_alpha[alpha] = lazy(problem, objective="risk", epsilon=0.02)
        except SolverError:
            by_alpha[alpha] = None
    results = {
        "`greedy`": registry.run("greedy", timed, limits),
        "`uniform`": registry.run("uniform", timed, limits),
        "`risk`": registry.run("risk", risky, testbeds.limits(15)),
        "`site-lazy`, ε = 0": lazy(timed, epsilon=0),
        "`site-lazy`, ε = 2": lazy(timed, epsilon=2),
        "`site-lazy`, risk": by_alpha[0.2],
    }
    results = {name: result for name, result in results.items() if result}
    base = bed.replay(results["`greedy`"], test).tally(TARGETS)
    yield Experiment(
        "Bases: the time and risk benchmarks",
        "49 bases (ε = 0) or 43 (ε = 2) gain almost 2 points over the benchmarks. For risk, 39 "
        "bases beat one unit at each, and about match greedy and `risk`.",
        f"{bed.name}, {FLEET} units, all calls alike, 15 minutes and α = 0.2. Training is on one "
        f"sample of {calls:,} calls, or {risk_calls:,} for risk, where the paper takes the best of "
        "ten. Bases are those that get a unit.",
        ("method",),
        (Plot("method", GAIN), Plot("method", DELTA)),
        [
            {"method": name, **figures(result)}
            | {GAIN: points(gain(bed.replay(result, test).tally(TARGETS), base, 1))}
            for name, result in results.items()
        ],
        [{"method": f"`site-lazy`, ε = {epsilon}", GAIN: 2.0} for epsilon in (0, 2)],
    )

    orders = {"calls on time": "`site-lazy`, ε = 0", DELTA: "`site-lazy`, risk"}
    steps = {}
    for column, name in orders.items():
        order = results[name].details["build_order"] if name in results else []
        for count, step in enumerate(order, 1):
            if count % 4 == 0 or count == len(order):
                objective = step["objective"] and round(step["objective"], 2)
                steps.setdefault(count, {"bases": count})[column] = objective
    yield Experiment(
        "Bases: the objective as each opens",
        "each base gains fewer calls than the last. For risk, 13 bases are needed before 80% of "
        "calls can be served, and later gains mostly shrink.",
        "The same two runs of `site-lazy`, on their training calls and with foresight.",
        ("bases",),
        tuple(Plot("bases", column) for column in orders),
        [steps[count] for count in sorted(steps)],
    )
    yield Experiment(
        "Bases: the effect of α",
        "the higher α, the fewer bases.",
        "`site-lazy` for risk, which stops at a gain of 0.02 minutes. Times are on test days.",
        ("α",),
        (Plot("α", "bases"), Plot("α", DELTA)),
        [
            {"α": alpha} | (figures(result, alpha) if result else {"found by": "none found"})
            for alpha, result in by_alpha.items()
        ],
    )
    yield _fleets(bed, timed, limits)


def _fleets(bed, problem, limits):
    experiment = Experiment(
        "Bases: the effect of the fleet",
        "a larger fleet has more calls on time, and needs more bases.",
        "`site-lazy` for calls on time, with ε = 0. The threshold is 8 minutes, since at 15 a "
        "small fleet takes far longer to solve.",
        ("units",),
        (Plot("units", "bases"), Plot("units", "test, %")),
    )
    targets, test = Targets((8,)), bed.test.as_one_priority()
    for fleet in (34, 46, FLEET):
        sized = replace(problem, fleet=fleet, targets=targets).with_options(epsilon=0)
        result = registry.run("site-lazy", sized, limits)
        row = {"units": fleet, "found by": result.found_by + ", cut short" * result.cut_short}
        share = bed.replay(result, test).tally(targets).share(1)
        row |= {"bases": len(result.allocation.to_json()), "test, %": round(100 * share, 1)}
        experiment.rows.append(row)
    return experiment
