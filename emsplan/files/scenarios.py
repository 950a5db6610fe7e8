"""A what-if as a value, and as the JSON that the workbench sends and saves.

It holds its whole strategy, so it outlasts the published file that it started from.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from emsplan.errors import InputError
from emsplan.files import limits
from emsplan.files.strategies import Site, Stated, stated_from, stated_json

FORMAT = 1
MOST_DEMAND_PERCENT = 900
MOST_HANDOVER_MIN = 1440
# The levers that can be switched off with nothing else changed.
Switch = Literal["reserve", "dispatch", "cover", "divert", "posts"]


@dataclass(frozen=True, eq=False)
class Scenario:
    """With nothing given, it is today's practice."""

    stated: Stated = field(default_factory=lambda: Stated(None))  # no roster is today's
    origin: str = ""  # the file that `stated` began as
    edits: tuple[str, ...] = ()  # of its crews and posts since then, in words
    placed: Mapping[str, Site] = field(default_factory=dict)  # stations added or moved
    closed: tuple[str, ...] = ()
    off: tuple[Switch, ...] = ()
    demand_percent: float = 0.0
    handover_min: float = 0.0
    untuned: tuple[Switch, ...] = ()  # levers that were switched on with a first guess

    def __post_init__(self) -> None:
        if not -100 < self.demand_percent <= MOST_DEMAND_PERCENT:
            raise InputError(
                f"Demand cannot change by {self.demand_percent:g}%. Give a percentage above -100 "
                f"and up to {MOST_DEMAND_PERCENT}: 20 adds a fifth."
            )
        if not abs(self.handover_min) <= MOST_HANDOVER_MIN:
            raise InputError(
                f"Handover cannot change by {self.handover_min:g} minutes. Give at most "
                f"{MOST_HANDOVER_MIN}, either way."
            )


class _Strict(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Site(_Strict):
    name: str
    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]


class _Document(_Strict):
    format: Literal[1]
    origin: str
    edits: tuple[str, ...]
    placed: Annotated[dict[str, _Site], Field(max_length=limits.STATIONS)]
    closed: tuple[str, ...]
    off: tuple[Switch, ...]
    demand_percent: float
    handover_min: float
    untuned: tuple[Switch, ...]
    fitted_on: frozenset[date]
    strategy: dict[str, Any]


def is_saved_scenario(data: object) -> bool:
    return isinstance(data, dict) and isinstance(data.get("scenario"), str) and "format" in data


def scenario_json(scenario: Scenario) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "origin": scenario.origin,
        "edits": list(scenario.edits),
        "placed": {station: dict(vars(site)) for station, site in scenario.placed.items()},
        "closed": list(scenario.closed),
        "off": list(scenario.off),
        "demand_percent": float(scenario.demand_percent),
        "handover_min": float(scenario.handover_min),
        "untuned": list(scenario.untuned),
        "fitted_on": sorted(day.isoformat() for day in scenario.stated.fitted_on),
        "strategy": stated_json(scenario.stated),
    }


def scenario_from(data: Any, source: str) -> Scenario:
    found = data.get("format") if isinstance(data, dict) else None
    if isinstance(found, int) and found > FORMAT:
        raise InputError(
            f"{source} has format {found}, and this emsplan reads up to {FORMAT}. Upgrade emsplan."
        )
    try:
        given = _Document.model_validate(data)
        return Scenario(
            stated_from(given.strategy, given.fitted_on),
            given.origin,
            given.edits,
            {station: Site(**dict(site)) for station, site in given.placed.items()},
            given.closed,
            given.off,
            given.demand_percent,
            given.handover_min,
            given.untuned,
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"])) or "its top level"
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        where = "strategy"
    raise InputError(f"{source} is damaged at {where}. Restore it, or build the scenario again.")
