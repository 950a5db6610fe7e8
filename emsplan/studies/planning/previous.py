"""The last published plan, whose strategy is a candidate for the next."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from emsplan.core.strategy import Strategy
from emsplan.errors import InputError
from emsplan.ingest.files.strategies import strategy_from
from emsplan.ingest.history import History
from emsplan.progress import log
from emsplan.service import Service
from emsplan.settings import Settings
from emsplan.studies.publishing import list_plan_dates, read_plan
from emsplan.studies.splits import Split, next_day

PREVIOUS = "previous"
_FEWEST_TEST_DAYS = 2


@dataclass(frozen=True, eq=False)
class LastPlan:
    date: date
    origin: dict[str, str]  # the method and date that first gave it, and the last day that it saw
    tested: Strategy  # from before its refit, which has seen the test days of the new plan
    published: Strategy
    made_for: tuple[str, dict[str, Any]]  # the simulator and the targets

    def adjust_split(self, split: Split, settings: Settings) -> Split | None:
        """Move the test days that helped to choose this plan into the validation days.

        The result is None if the plan cannot be a candidate: the settings ask another question,
        or too few test days would be left. Today's allocation is a candidate anyway, and may
        have been edited since.
        """
        targets = {str(p): target.model_dump() for p, target in settings.targets.items()}
        if self.made_for != (settings.plan.simulator, targets):
            return None
        if not settings.plan.keep_current or self.origin["method"] == "current":
            return None
        seen = sum(day.isoformat() <= self.origin["seen_until"] for day in split.test)
        if seen and len(split.test) - seen < _FEWEST_TEST_DAYS:
            return None
        return replace(
            split, validation=split.validation + split.test[:seen], test=split.test[seen:]
        )


def read_last_plan(service: Service, history: History, on: date | None) -> LastPlan | None:
    """Read the latest plan before that day. A damaged one is passed over, with a warning."""
    before, stations = on or next_day(history), sorted(history.stations["station"])
    days = [day for day in list_plan_dates(service) if day < before]
    if not days:
        return None
    try:
        plan = read_plan(service.plans / days[-1].isoformat())
        (chosen,) = (entry for entry in plan["candidates"] if entry["method"] == plan["method"])
        tested, final = strategy_from(chosen, stations), strategy_from(plan, stations)
        origin = {key: str(_read_origin(plan)[key]) for key in ("method", "date", "seen_until")}
        return LastPlan(days[-1], origin, tested, final, (plan["simulator"], plan["targets"]))
    except (InputError, OSError, KeyError, IndexError, TypeError, ValueError, AttributeError):
        log.warning("The plan of %s cannot be read, so this one starts afresh.", days[-1])
        return None


def _read_origin(plan: dict[str, Any]) -> dict[str, Any]:
    return plan.get("origin") or {
        "method": plan["method"],
        "date": plan["date"],
        "seen_until": plan["all_weekdays"]["validation"][-1],
    }
