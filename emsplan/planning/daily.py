"""The daily job from history to document, for the flow and for `emsplan.api.plan`."""

from datetime import date, datetime
from pathlib import Path

from emsplan.calls.history import History
from emsplan.core.zones import zone
from emsplan.errors import InputError
from emsplan.evaluation.basis import Resolve
from emsplan.evaluation.document import Json
from emsplan.evaluation.splits import Split, next_day
from emsplan.evaluation.steps import IN_TURN, Steps
from emsplan.evaluation.study import conduct
from emsplan.planning.cover_table import cover_table
from emsplan.planning.document import assemble
from emsplan.planning.ladder import climb
from emsplan.planning.previous import last_plan
from emsplan.planning.standing import with_standing
from emsplan.planning.study import PlanFindings, prepare
from emsplan.service import Service
from emsplan.settings import Settings
from emsplan.wording import count


def make_plan(
    history: History,
    settings: Settings,
    on: date | None = None,
    resolve: Resolve = Path,
    steps: Steps = IN_TURN,
    *,
    service: Service | None = None,
    ladder: bool = False,
) -> tuple[PlanFindings, Json]:
    """The findings, and the content of plan.json. With the `service`, its last plan may stand."""
    if ladder and settings.plan.simulator == "loss":
        raise InputError("The ladder needs the operations simulator. Leave out --simulator loss.")
    stations = sorted(history.stations["station"])
    previous = last_plan(service, on or next_day(history), stations) if service else None
    study = steps.run("build features", prepare, history, settings, on, resolve, steps, previous)
    findings = conduct(study, steps)
    plan = with_standing(steps.run("assemble", assemble, findings, history), findings, previous)
    plan["cover_table"] = cover_table(study, findings, steps)
    if ladder:
        plan["ladder"] = list(climb(study, findings, steps))
    plan["warnings"][:0] = _stale_warning(settings, study.basis.split, dated=on is not None)
    return findings, plan


def read_day(settings: Settings, text: str) -> date:
    if text == "today":
        return datetime.now(zone(settings.timezone)).date()
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{text!r} is not a date. Give YYYY-MM-DD, or today.") from None


def _stale_warning(settings: Settings, split: Split, dated: bool) -> list[str]:
    """A plan with no date given follows the log, so there the log's age is counted from today."""
    last, until = split.history[-1], split.date if dated else read_day(settings, "today")
    age: int = (until - last).days
    if age <= settings.run.stale_days:
        return []
    when = "before the planned day" if dated else "ago"
    return [
        f"The data is stale: its last whole day is {last}, {count(age, 'day')} {when}. "
        "Check that exports still arrive."
    ]
