"""Warns of settings that have no effect because the log overrides them."""

from collections.abc import Iterator

from emsplan.core.jobs import JobModel
from emsplan.core.travel import TravelModel
from emsplan.settings import Settings

_WHAT_IF = "To try a change, use emsplan compare"


def warn_of_overrides(
    settings: Settings, jobs: JobModel, travel: TravelModel, has_hospitals: bool
) -> Iterator[str]:
    """Yield a warning for each overridden setting that differs from its default."""
    timed = jobs.service.fitted
    logged = {
        "handling_min": jobs.handling.fitted,
        "turnout_min": jobs.turnout.fitted,
        "scene_min": timed or jobs.scene.fitted,
        "transport_min": timed or jobs.transport.fitted or has_hospitals,
        "handover_min": timed or jobs.handover.fitted,
        "cancelled_min": jobs.cancelled.fitted,
        "transport_share": jobs.transports_logged,
        "spread": timed and jobs.handling.fitted and jobs.turnout.fitted,
    }
    for name, overrides in logged.items():
        if overrides and _changed(settings, "jobs", name):
            cause = "the log has its own job times"
            if name == "transport_min" and not (timed or jobs.transport.fitted):
                cause = "the drive to the hospitals is used"
            hint = ", as in --handover 10" if name == "handover_min" else ""
            yield f"jobs.{name} has no effect, since {cause}. {_WHAT_IF}{hint}."
    for name in ("speed_kmh", "routine_speed_kmh", "start_min", "spread"):
        if travel.fitted and _changed(settings, "travel", name):
            yield (
                f"travel.{name} is overridden, since travel is fitted to the log. Set travel.fit = "
                f"false to use it. {_WHAT_IF}."
            )


def _changed(settings: Settings, section: str, name: str) -> bool:
    values = getattr(settings, section)
    return bool(getattr(values, name) != type(values).model_fields[name].default)
