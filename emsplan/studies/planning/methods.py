"""Which methods run in a plan, and which is the baseline."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from emsplan.errors import InputError
from emsplan.models.registry import METHODS, TWO_TYPE_METHODS, check_name
from emsplan.settings import Settings
from emsplan.settings.plan import validate_levers

if TYPE_CHECKING:
    from emsplan.studies.features import Features

_TWO_TYPE_DEFAULTS = ("current", "search", "sabc", "mec-sabc", "mec")
_WARM_STARTS = {"mec": "mec-sabc"}


def with_overrides(
    settings: Settings,
    methods: Sequence[str] | None = None,
    simulator: str | None = None,
    levers: Sequence[str] | None = None,
    ladder: bool = False,
) -> Settings:
    """Apply a command's flags to the settings, and refuse those that cannot run together."""
    if simulator not in (None, "loss", "operations"):
        raise InputError(f"There is no simulator {simulator!r}. Choose loss or operations.")
    given = {"methods": tuple(methods or ()), "simulator": simulator}
    settings = settings.with_plan(**{key: value for key, value in given.items() if value})
    try:
        if levers is not None:
            settings = settings.with_plan(levers=validate_levers(levers))
    except ValueError as error:
        raise InputError(f"Cannot use those levers: {error}.") from None
    check_methods(settings)
    if ladder and settings.plan.simulator == "loss":
        raise InputError("--ladder needs the operations simulator. Leave out --simulator loss.")
    return settings


def check_methods(settings: Settings) -> None:
    daily = [name for name, method in METHODS.items() if method.daily]
    for name in settings.plan.methods:
        check_name(name, (*daily, "joint", *TWO_TYPE_METHODS))
        if name in TWO_TYPE_METHODS and settings.fleet.als is None:
            raise InputError(
                f"{name} places two vehicle types. Set fleet.bls and fleet.als in emsplan.toml, "
                "or leave that method out."
            )


def baseline_of(features: "Features") -> str:
    """Name today's allocation, unless its fleet differs: more units are not a better plan."""
    current = features.current
    for fleet in features.settings.fleets:
        if current is None or current.fleet != fleet.units:
            return "proportional"
        if features.has_two_types and current.als is not None and current.als.sum() != fleet.als:
            return "proportional"
    return "current"


def methods_to_run(features: "Features") -> list[str]:
    """List the methods that can run for this service, with the baseline first."""
    plan = features.settings.plan
    by_default = "methods" not in plan.model_fields_set
    methods = _TWO_TYPE_DEFAULTS if features.has_two_types and by_default else plan.methods
    if features.current is None and set(methods) == {"current"}:
        raise InputError(
            "The method current needs today's allocation. Add a units column to the stations file."
        )
    runnable = [name for name in methods if name != "current" or features.current]
    if plan.simulator == "loss" and by_default:
        runnable = [name for name in runnable if name != "joint"]
    return list(dict.fromkeys([baseline_of(features), *runnable]))


def order_solves(methods: Sequence[str]) -> list[tuple[str, str | None]]:
    """Pair each method with the one whose answer is its warm start, in the order to solve them.

    Warm starts come first and their users last, so that no worker waits longer than it must.
    """
    starts = {m: start for m, start in _WARM_STARTS.items() if {m, start} <= set(methods)}
    ordered = sorted(methods, key=lambda m: (m in starts, m not in starts.values(), m))
    return [(method, starts.get(method)) for method in ordered]
