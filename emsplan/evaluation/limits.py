"""Whether a change stays within what the service can accept, measured against the baseline."""

from collections.abc import Iterator
from dataclasses import dataclass

from emsplan.core.comparison import Comparison, minutes_saved
from emsplan.settings.limits import LimitSettings
from emsplan.wording import percent

FEW_CALLS = 30  # a priority with fewer passes a limit only if it clearly waits longer


@dataclass(frozen=True)
class Breach:
    limit: str  # its key under [limits]
    text: str


def breaches(comparison: Comparison, limits: LimitSettings) -> list[Breach]:
    """Moves are judged by the crews' mean. Tactics also keep each crew to the cap as they run."""
    found = [*_lower_priorities(comparison, limits), *_areas(comparison, limits)]
    before, after = comparison.before.cost.km, comparison.after.cost.km
    if limits.driving is not False and after > (1 + limits.driving) * before + 1e-9:
        found.append(
            Breach("driving", f"Kilometres a day rise from {before:,.0f} to {after:,.0f}.")
        )
    cost = comparison.after.cost
    moves = 12 * cost.move_ups / max(cost.unit_hours, 1e-9)
    if limits.moves_per_shift is not False and moves > limits.moves_per_shift + 1e-9:
        text = f"A crew moves up from a station {moves:.1f} times in 12 hours."
        found.append(Breach("moves_per_shift", text))
    return found


def _lower_priorities(comparison: Comparison, limits: LimitSettings) -> Iterator[Breach]:
    if limits.lower_priority_mean is False:
        return
    before, after = comparison.before, comparison.after
    judged = {
        priority: figures
        for priority, figures in after.kpi.by_priority.items()
        if figures.calls >= FEW_CALLS or minutes_saved(before, after, priority).high < 0
    }
    for priority, figures in judged.items():
        old, new = before.kpi.by_priority.get(priority, figures).mean_min, figures.mean_min
        if priority > 1 and old and new and new > (1 + limits.lower_priority_mean) * old + 1e-9:
            text = f"Priority {priority}'s mean response rises from {old:.1f} to {new:.1f} min."
            yield Breach("lower_priority_mean", text)
    missed = before.tally.shortfalls(before.targets)
    for priority in sorted(
        after.tally.shortfalls(after.targets).keys() & judged.keys() - missed.keys()
    ):
        yield Breach("lower_priority_mean", f"Priority {priority} no longer meets its target.")


def _areas(comparison: Comparison, limits: LimitSettings) -> Iterator[Breach]:
    for loss in comparison.worse_off if limits.area_points is not False else ():
        if loss.kind == "area" and loss.change.high < -limits.area_points / 100:
            fall = f"{percent(loss.before)} to {percent(loss.after)}"
            area = comparison.before.area_names.get(loss.name, f"the area {loss.name}")
            yield Breach("area_points", f"Priority 1 in {area} falls from {fall}.")
