"""Ghosh and Varakantham's poster: the gain over greedy, and how much there is to gain."""

from benchmarks.papers.experiment import Experiment, Plot, points
from benchmarks.papers.testbed import latest
from emsplan.core.intervals import gain
from emsplan.core.targets import Targets
from emsplan.models import registry

PAPER = "Ghosh and Varakantham (poster): dispatch-guided allocation"
CALLS, LIMIT_S, LONGER = 2000, 15, 3
GAIN = "over greedy, points"


def experiments(testbeds):
    city, county = testbeds.get("Synthetic, 58 stations"), testbeds.county
    cases = [(city, 15, 58), (city, 15, 29), (county, 8, 35), (county, 8, 18)]
    cases = testbeds.some(cases)
    calls = 200 if testbeds.quick else CALLS
    gains = Experiment(
        "Dispatch-guided: the gain over greedy",
        "its heuristics gain 2.4 points within 15 minutes with 58 units, and 2.5 within 8 minutes "
        "with 35, and more with a tight fleet.",
        f"All calls count alike. Each method trains on the latest {calls:,} training calls for at "
        f"most {LIMIT_S} s, and in the last row for {LONGER} times as long. Each city has the "
        "poster's fleet and half of it.",
        ("case", "method"),
        (Plot("case", GAIN, ("method",)),),
        paper_rows=[
            {"case": "58 units, 15 min", "method": "`two-stage`", GAIN: 2.4},
            {"case": "35 units, 8 min", "method": "`two-stage`", GAIN: 2.5},
        ],
    )
    room = Experiment(
        "Dispatch-guided: how far greedy is from the best",
        "greedy may be far from the optimum.",
        "Greedy and our `search` are both fitted to the test days themselves, and scored there. "
        "The difference is what better optimisation is seen to add; it is no proven bound.",
        ("case",),
        (Plot("case", GAIN),),
    )
    for bed, within, fleet in cases:
        targets, test = Targets((within,)), bed.test.as_one_priority()
        problem = bed.problem(latest(bed.train, calls).as_one_priority(), fleet, targets)
        case = {"case": f"{bed.name.split(',')[0]}, {fleet} units, {within} min"}
        runs = [(name, LIMIT_S) for name in ("greedy", "relaxation", "two-stage")]
        runs += [("two-stage", LONGER * LIMIT_S)] * ((bed, within, fleet) == cases[-1])
        base = None
        for method, time_s in runs:
            result = registry.run(method, problem, testbeds.limits(time_s))
            tally = bed.replay(result, test).tally(targets)
            trained = bed.replay(result, problem.requests).tally(targets)
            base = base or tally
            name = f"`{method}`" + f", {time_s} s" * (time_s != LIMIT_S)
            gains.rows.append(
                case
                | {"method": name, "found by": result.found_by + ", cut short" * result.cut_short}
                | {"training, %": round(100 * trained.share(1), 1)}
                | {"test, %": round(100 * tally.share(1), 1)}
                | {GAIN: None if tally is base else points(gain(tally, base, 1))}
            )
        seen = bed.problem(test, fleet, targets)
        greedy, best = (
            bed.replay(registry.run(method, seen, testbeds.limits(30)), test).tally(targets)
            for method in ("greedy", "search")
        )
        shares = {"greedy, %": greedy.share(1), "`search`, %": best.share(1)}
        shares = {name: round(100 * share, 1) for name, share in shares.items()}
        room.rows.append(case | shares | {GAIN: points(gain(best, greedy, 1))})
    return [gains, room]
