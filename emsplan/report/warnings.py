"""What to know before acting on a study: each thing once, and the gravest first."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from emsplan.core.comparison import compare
from emsplan.core.score import Score
from emsplan.core.strategy import Strategy
from emsplan.studies.study import Findings
from emsplan.wording import join_with_and, percent

# What each key of [limits] holds down.
LIMIT_NAMES = {
    "lower_priority_mean": "lower priorities' waits",
    "driving": "driving",
    "area_points": "an area's loss",
    "moves_per_shift": "a crew's moves",
}
_MOST_NAMED = 6


def list_warnings(
    findings: Findings[Any, Any], published: Strategy, names: Mapping[str, str]
) -> list[str]:
    """List the warnings that any study can have. `names` are the stations' names."""
    fit = findings.fit
    return [
        *_broken_limits(findings),
        *_emptied_stations(findings, published, names),
        *_missed_targets(findings),
        *(fit.warnings_beside(findings.comparison) if fit else ()),
        *findings.features.world.model.warnings,
    ]


def misses_share(score: Score, priority: int) -> bool:
    """Tell whether a priority has too few calls on time, whatever its mean response."""
    return score.objective.shortfall(replace(score.tally, mean_min=None), priority) > 0


def _broken_limits(findings: Findings[Any, Any]) -> Iterator[str]:
    """A limit that is broken on both kinds of day is told with the test days' figures."""
    parts = {"test": findings.comparison.breaches}
    if findings.choice.breaches.get(findings.choice.candidate):
        before, after = (t.validation.period for t in (findings.baseline, findings.chosen))
        parts["validation"] = compare(before, after).breaches
    for limit in dict.fromkeys(breach.limit for found in parts.values() for breach in found):
        said = {part: [b.text for b in found if b.limit == limit] for part, found in parts.items()}
        part, texts = next(item for item in said.items() if item[1])
        yield (
            f"On the {part} days it breaks the limit on {LIMIT_NAMES[limit]} (limits.{limit}). "
            + " ".join(texts)
        )


def _emptied_stations(
    findings: Findings[Any, Any], published: Strategy, names: Mapping[str, str]
) -> Iterator[str]:
    """Warn of stations left with no crew where the figures rely on inferred first responders.

    The quick arrivals that passed for first responders may be the station's own ambulance.
    """
    world, today = findings.features.world, findings.features.today
    responders = world.model.responders
    if findings.chosen.candidate.method == "current" or not responders:
        return
    if responders.source != "arrivals" or not world.model.responders_count(np.array([1]))[0]:
        return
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
        if len(emptied) > _MOST_NAMED:
            named.append(f"{len(emptied) - _MOST_NAMED} more")
        yield (
            f"It bases no crew at {join_with_and(named)}. The figures there count on first "
            "responders that are only inferred, from arrivals too quick for a simulated "
            "ambulance. If those were the station's own crews, calls there will be later than "
            "shown."
        )


def _missed_targets(findings: Findings[Any, Any]) -> Iterator[str]:
    """Name each target that is missed on the test days or, failing that, the validation days."""
    deciding, trials = findings.criteria.deciding, (findings.chosen, findings.baseline)
    parts = {
        "test": [trial.test.period for trial in trials],
        "validation": [deciding(trial.validation) for trial in trials],
    }
    found: dict[tuple[int, str], str] = {}
    for part, (score, baseline) in parts.items():
        tally, targets = score.tally, score.targets
        for p, figures in score.kpi.by_priority.items():
            if p != score.objective.priority and misses_share(score, p):
                text = (
                    f"Priority {p} misses its target on {part} days: {percent(tally.share(p))} "
                    f"within {targets.threshold(p):g} min, against "
                    f"{100 * (1 - targets.late_share(p)):g}%."
                )
                if findings.chosen is not findings.baseline:
                    text += f" The baseline has {percent(baseline.tally.share(p))}."
                found.setdefault((p, "share"), text)
            if tally.excess(targets, p):
                found.setdefault(
                    (p, "mean"),
                    f"Priority {p} misses its target for the mean on {part} days: "
                    f"{figures.mean_min:.1f} min, against {targets.longest_mean(p):g}.",
                )
    return (found[key] for key in sorted(found))
