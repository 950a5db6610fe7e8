"""How a plan would have fared, by a simulation of its day's real calls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from emsplan.core.intervals import Interval, ratio
from emsplan.core.targets import Targets
from emsplan.fit.logged import logged_response
from emsplan.ingest.files.strategies import strategy_from
from emsplan.ingest.history import History
from emsplan.settings import Settings
from emsplan.studies.evaluate import evaluate
from emsplan.studies.features import Resolve, fit_features
from emsplan.studies.planning.methods import with_overrides
from emsplan.studies.splits import Split


@dataclass(frozen=True)
class OnTime:
    """How many calls of one priority were on time, over some days."""

    days: int
    calls: int
    on_time: int

    @property
    def share(self) -> float:
        return self.on_time / self.calls


@dataclass(frozen=True)
class FollowUp:
    """One planned day, as realised.json has it. A side is None where it is not known."""

    date: date
    plan: OnTime | None  # simulated
    baseline: OnTime | None  # simulated
    logged: OnTime | None
    logged_in_whole_minutes: bool


@dataclass(frozen=True)
class TrackRecord:
    """The sums over the days on which both a plan and its baseline were replayed."""

    priority: int
    first: date
    last: date
    plan: OnTime
    baseline: OnTime
    logged: OnTime | None
    gain: Interval
    logged_in_whole_minutes: bool


def replay_on_its_day(
    plan: Mapping[str, Any],
    history: History,
    settings: Settings,
    resolve: Resolve = Path,
) -> dict[str, Any] | None:
    """Replay the plan and its candidates on the planned day, beside the forecast and the log.

    The result is None until the log holds that whole day, or if a station that the plan uses is
    gone. The targets and the simulator are the plan's own, so that the figures can be compared.
    """
    day, stations = date.fromisoformat(plan["date"]), history.stations["station"].to_list()
    before = [known for known in history.days if known < day][-settings.plan.history_days :]

    def usable(entry: Mapping[str, Any]) -> bool:
        return set(strategy_from(entry, stations).roster.stations) <= set(stations)

    if day not in history.days or not before or not usable(plan):
        return None
    settings = with_overrides(settings, simulator=plan["simulator"])
    split = Split(day, tuple(before), (), (day,), tuple(before), (*before, day))
    world = fit_features(history, settings, split, resolve).world.on([day])
    targets = Targets(tuple(target["within_min"] for target in plan["targets"].values()))

    def kpi(entry: Mapping[str, Any]) -> dict[str, Any]:
        return evaluate(strategy_from(entry, stations), world).outcome.kpi(targets).to_json()

    outcome, model = evaluate(strategy_from(plan, stations), world).outcome, world.model
    counted = model.responders_count(world.requests.priority)
    minutes = logged_response(world.calls, model.practice, counted)[outcome.call]
    logged = replace(outcome, response_min=minutes).take(~np.isnan(minutes))
    return {
        "date": plan["date"],
        "method": plan["method"],
        "baseline": plan["baseline"],
        "simulated": True,  # every figure but `logged`
        "logged": logged.kpi(targets).to_json() if len(logged.call) else None,
        "logged_in_whole_minutes": model.whole_minutes,
        "forecast": next(c["test"] for c in plan["candidates"] if c["method"] == plan["method"]),
        "realised": outcome.kpi(targets).to_json(),
        "candidates": {
            entry["method"]: kpi(entry) for entry in plan["candidates"] if usable(entry)
        },
    }


def read_on_time(kpi: Mapping[str, Any] | None, priority: int, days: int = 1) -> OnTime | None:
    """Read one priority from a stored KPI object, or None if it has no such calls."""
    figures = kpi and kpi["by_priority"].get(str(priority))
    return OnTime(days, int(figures["calls"]), int(figures["on_time"])) if figures else None


def read_follow_up(record: Mapping[str, Any], priority: int) -> FollowUp:
    """Read one priority from the content of realised.json."""
    return FollowUp(
        date.fromisoformat(record["date"]),
        read_on_time(record["realised"], priority),
        read_on_time(record["candidates"].get(record.get("baseline")), priority),
        read_on_time(record.get("logged"), priority),
        bool(record.get("logged_in_whole_minutes")),
    )


def sum_follow_ups(follow_ups: Sequence[FollowUp], priority: int) -> TrackRecord | None:
    """Add up the days that have both a plan and its baseline, or give None if none has."""
    days = [(day, day.plan, day.baseline) for day in follow_ups if day.plan and day.baseline]
    if not days:
        return None

    def add_up(counts: Sequence[OnTime]) -> OnTime:
        return OnTime(len(counts), sum(c.calls for c in counts), sum(c.on_time for c in counts))

    kept, plans, baselines = zip(*days, strict=True)
    logged = [day.logged for day in kept if day.logged]
    more = [plan.on_time - baseline.on_time for _, plan, baseline in days]
    return TrackRecord(
        priority,
        min(day.date for day in kept),
        max(day.date for day in kept),
        add_up(plans),
        add_up(baselines),
        add_up(logged) if logged else None,
        ratio(more, [plan.calls for plan in plans]),
        any(day.logged_in_whole_minutes for day in follow_ups),
    )
