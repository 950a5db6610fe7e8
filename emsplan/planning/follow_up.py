"""How a plan would have fared, by a simulation of its day's real calls."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from emsplan.calls.history import History
from emsplan.core.intervals import ratio
from emsplan.core.targets import Targets
from emsplan.evaluation.basis import fit_basis
from emsplan.evaluation.evaluate import evaluate
from emsplan.evaluation.splits import Split
from emsplan.features.logged import logged_response
from emsplan.files.strategies import strategy_from
from emsplan.planning.methods import with_overrides
from emsplan.settings import Settings
from emsplan.wording import FEW_CALLS, count, judged, percent


def realised(
    plan: Mapping[str, Any],
    history: History,
    settings: Settings,
    resolve: Callable[[str], Path] = Path,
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
    world = fit_basis(history, settings, split, resolve).world.on([day])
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


def sides_of(record: Mapping[str, Any]) -> dict[str, Any]:
    """Pick priority 1's figures for the plan, its baseline and the log, or None if unknown."""
    kpis = {
        "plan": record["realised"],
        "baseline": record["candidates"].get(record.get("baseline")),
        "logged": record.get("logged"),
    }
    return {side: kpi and kpi["by_priority"].get("1") for side, kpi in kpis.items()}


def running_total(records: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Sum priority 1 over the days that replayed both a plan and its baseline, if any did."""
    days = {
        r["date"]: sides for r in records if (sides := sides_of(r))["plan"] and sides["baseline"]
    }
    if not days:
        return None

    def total(side: str) -> dict[str, int] | None:
        known = [sides[side] for sides in days.values() if sides[side]]
        sums = {key: sum(figures[key] for figures in known) for key in ("calls", "on_time")}
        return {"days": len(known), **sums} if known else None

    more = [sides["plan"]["on_time"] - sides["baseline"]["on_time"] for sides in days.values()]
    return {
        "from": min(days),
        "to": max(days),
        **{side: total(side) for side in ("plan", "baseline", "logged")},
        "gain": ratio(more, [sides["plan"]["calls"] for sides in days.values()]).to_json(),
        "logged_in_whole_minutes": any(r.get("logged_in_whole_minutes") for r in records),
    }


def total_text(total: Mapping[str, Any]) -> str:
    plan, baseline, logged = (total[side] for side in ("plan", "baseline", "logged"))
    gain = judged(total["gain"]) if plan["calls"] >= FEW_CALLS else "too few calls to judge by"
    text = (
        f"Simulated on the real calls of {count(plan['days'], 'planned day')}, the plans reach "
        f"{percent(plan['on_time'], plan['calls'])} of {count(plan['calls'], 'priority 1 call')} "
        f"on time, and their baseline {percent(baseline['on_time'], baseline['calls'])}: {gain}."
    )
    if not logged:
        return f"{text} The log's own result is not known for those days."
    days = "" if logged["days"] == plan["days"] else f" on {logged['days']} of those days"
    share = percent(logged["on_time"], logged["calls"])
    text += f" What really happened{days}, by the log, was {share}."
    if total["logged_in_whole_minutes"]:
        text += " Its times are whole minutes, so it counts calls up to a minute late as on time."
    return text
