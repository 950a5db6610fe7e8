"""The solves of each study, a module a study, so that a flow loads only its own solvers."""

from emsplan.settings import Settings


def patience_s(settings: Settings, compiling_s: float = 120) -> float:
    """Give the seconds after which a solve counts as hung: three times its limit, and compiling."""
    return 3 * settings.plan.time_limit_s + compiling_s
