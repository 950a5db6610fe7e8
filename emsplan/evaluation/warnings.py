"""What to know before acting on a study: each thing once, and the gravest first."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emsplan.core.comparison import compare
from emsplan.core.strategy import Strategy
from emsplan.evaluation.study import Findings
from emsplan.wording import LIMITS, listed, percent, station_names

_MOST_NAMED = 6


def study_warnings(findings: Findings[Any, Any], published: Strategy) -> list[str]:
    fit = findings.fit
    return [
        *_broken_limits(findings),
        *_emptied(findings, published),
        *_missed_targets(findings),
        *(fit.warnings_beside(findings.comparison) if fit else ()),
        *findings.basis.world.model.warnings,
    ]


def _broken_limits(findings: Findings[Any, Any]) -> Iterator[str]:
    """A limit that is broken on both kinds of day is told with the test days' figures."""
    parts = {"test": findings.comparison.breaches}
    if findings.choice.breaches.get(findings.choice.candidate):
        sides = (trial.validation.period for trial in (findings.baseline, findings.chosen))
        parts["validation"] = compare(*sides).breaches
    for limit in dict.fromkeys(breach.limit for found in parts.values() for breach in found):
        said = {part: [b.text for b in found if b.limit == limit] for part, found in parts.items()}
        part, texts = next(item for item in said.items() if item[1])
        yield (
            f"On the {part} days it breaks the limit on {LIMITS[limit]} (limits.{limit}). "
            + " ".join(texts)
        )


def _emptied(findings: Findings[Any, Any], published: Strategy) -> Iterator[str]:
    """Arrivals that pass for first responders may be those of the station's own ambulance."""
    world, today = findings.basis.world, findings.basis.today
    responders = world.model.responders
    if findings.chosen.candidate.method == "current" or not responders:
        return
    if responders.source != "arrivals" or not world.model.responders_count(np.array([1]))[0]:
        return
    names = station_names({row["station"]: row for row in world.stations.to_dicts()})
    emptied = [
        station
        for station, chance in zip(world.names, responders.chance[0], strict=True)
        if chance and station not in published.roster.stations
        # An assumed roster does not tell which stations are staffed today.
        if station in today.roster.stations or today.source == "assumed"
    ]
    if emptied:
        emptied.sort(key=lambda station: station not in today.roster.stations)
        named = [names[station] for station in emptied[:_MOST_NAMED]]
        named += [f"{len(emptied) - _MOST_NAMED} more"] * (len(emptied) > _MOST_NAMED)
        yield (
            f"It bases no crew at {listed(named)}. The figures there count on first responders "
            "that are only inferred, from arrivals too quick for a simulated ambulance. If those "
            "were the station's own crews, calls there will be later than shown."
        )


def _missed_targets(findings: Findings[Any, Any]) -> Iterator[str]:
    """By the test days or, for a target that is met there, by the validation days."""
    deciding, trials = findings.criteria.deciding, (findings.chosen, findings.baseline)
    parts = {
        "test": [trial.test.period for trial in trials],
        "validation": [deciding(trial.validation) for trial in trials],
    }
    found: dict[tuple[int, str], str] = {}
    beside = findings.chosen is not findings.baseline
    for part, (score, baseline) in parts.items():
        tally, targets = score.tally, score.targets
        for p, figures in score.kpi.by_priority.items():
            goal = 1 - targets.late_share(p)
            if p != score.objective.priority and goal > tally.share(p) + 1e-9:
                found.setdefault(
                    (p, "share"),
                    f"Priority {p} misses its target on {part} days: {percent(tally.share(p))} "
                    f"within {targets.threshold(p):g} min, against {100 * goal:g}%."
                    + f" The baseline has {percent(baseline.tally.share(p))}."
                    * beside,
                )
            if tally.excess(targets, p):
                found.setdefault(
                    (p, "mean"),
                    f"Priority {p} misses its target for the mean on {part} days: "
                    f"{figures.mean_min:.1f} min, against {targets.longest_mean(p):g}.",
                )
    return (found[key] for key in sorted(found))
