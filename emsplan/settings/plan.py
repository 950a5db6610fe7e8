"""[plan], [limits] and [run] set up the daily plan, what it may cost, and when it runs."""

import math
from collections.abc import Collection, Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, field_validator, model_validator

from emsplan.settings.section import CLOCK, Section

# A lever is one kind of change that a service allows a plan to make.
LEVERS = ("stations", "reserve", "dispatch", "cover", "divert", "posts")
INIT_LEVERS = LEVERS[:4]  # what `init` writes


def validate_levers(given: Sequence[str]) -> tuple[str, ...]:
    """Validate the levers, and return them in the order of `LEVERS`."""
    for name in given:
        if name not in LEVERS:
            raise ValueError(f"there is no lever {name!r}; choose from {', '.join(LEVERS)}")
    if "posts" in given and "cover" not in given:
        raise ValueError("units reach posts only by the lever cover; add it, or leave posts out")
    return tuple(name for name in LEVERS if name in given)


Levers = Annotated[tuple[str, ...], AfterValidator(validate_levers)]


class PlanSettings(Section):
    methods: tuple[str, ...] = Field(
        (
            "current",
            "uniform",
            "proportional",
            "greedy",
            "mexclp",
            "tbo",
            "ptbo",
            "ptbo-re",
            "search",
            "joint",
        ),
        min_length=1,
        description="The methods to compare. The baseline always runs.",
    )
    levers: Levers = Field(
        ("stations", "reserve"),
        description="What a plan may change: stations, reserve, dispatch, cover, divert, posts.",
    )
    posts: str | None = Field(
        None,
        examples=["posts.csv"],
        description="Standby points, laid out like stations. With none, some are proposed.",
    )
    simulator: Literal["operations", "loss"] = Field(
        "operations", description='Scores and chooses plans: "operations" or "loss".'
    )
    time_limit_s: float = Field(
        20.0, gt=0, description="Seconds for each method, with its tuning on validation days."
    )
    gap: float = Field(0.005, ge=0, lt=1, description="A solve stops this close to its bound.")
    start_from_search: bool = Field(
        False, description="Start the papers' methods from an allocation that `search` finds."
    )
    tie_break: bool = Field(
        True, description="ptbo and ptbo-re: among the model's equal optima, take the best replay."
    )
    max_moves: int | None = Field(
        None, ge=0, examples=[3], description="Most units moved from the current allocation."
    )
    keep_current: bool = Field(
        True,
        description="Keep the last plan, or the current allocation, unless it is clearly beaten.",
    )
    choose_on_all_weekdays: bool = Field(
        True,
        description="Choose the method on every weekday of the validation period, not only the "
        "planned one. That is seven times the calls, so less is left to chance.",
    )
    validation_share: float = Field(0.25, gt=0, description="Share of the days for choosing.")
    test_share: float = Field(0.25, gt=0, description="Share of the days, the latest, for scoring.")
    history_days: int = Field(730, ge=3, description="Only this many latest days are used.")
    model_calls: int = Field(
        8000, ge=100, description="A solver sees the latest whole days up to this many calls."
    )
    seed: int = Field(0, ge=0, description="Seeds every random draw.")

    @model_validator(mode="after")
    def _require_training_days(self) -> Self:
        if self.validation_share + self.test_share > 0.9:
            raise ValueError("validation_share and test_share must leave at least 0.1 for training")
        return self


def _validate_limit(value: object) -> object:
    """Accept false or a number. Left to pydantic, 0 and false would pass for each other."""
    if value is False or (type(value) in (int, float) and 0 <= value < math.inf):  # type: ignore[operator]
        return value
    raise ValueError("give a number from 0, or false for no limit")


_Limit = Annotated[float | Literal[False], PlainValidator(_validate_limit)]


class LimitSettings(Section):
    lower_priority_mean: _Limit = Field(
        0.10,
        description="The share by which each lower priority's mean response may rise. A target "
        "that it meets must stay met.",
    )
    driving: _Limit = Field(0.50, description="The share by which kilometres may rise.")
    area_points: _Limit = Field(
        10.0, description="No area's priority 1 share on time may clearly fall by more points."
    )
    moves_per_shift: _Limit = Field(
        6.0, description="Moves of a standing unit, for each crew in 12 hours."
    )

    def halved(self, keys: Collection[str]) -> Self:
        """Halve these limits for a second search, as the first broke them on other days."""
        on = {key: value / 2 for key, value in self if key in keys and value is not False}
        return self.model_copy(update=on)


class RunSettings(Section):
    daily_at: str = Field(
        "05:30", pattern=CLOCK, description="When `emsplan serve` plans the day: local HH:MM."
    )
    quiet_s: float = Field(
        10.0,
        ge=0,
        le=3600,
        description="A refresh waits until no input file has changed for these seconds, so that "
        "a burst of files makes one plan.",
    )
    stale_days: int = Field(
        3, ge=1, description="A plan carries a warning if the log ends more days before it."
    )
    threads: int | None = Field(
        None, ge=1, examples=[4], description="Tasks run at once. Default and limit: every core."
    )
    dask: str | None = Field(
        None,
        examples=["tcp://127.0.0.1:8786"],
        description="A Dask scheduler that runs the solves and simulations. Needs emsplan[dask].",
    )
    cache_mb: int = Field(
        1000, ge=0, description="Disk for cached task results; the oldest go first. 0 turns it off."
    )
    prune: bool = Field(
        True,
        description="After each plan, delete the reports, cached results and embedded Prefect "
        "history that are older than `keep_days`. Plans, their tables and MLflow's runs stay.",
    )
    keep_days: int = Field(30, ge=1, le=10_000, description="Days until `prune` deletes something.")
    experiment: str | None = Field(
        None,
        min_length=1,
        max_length=200,
        examples=["north-county"],
        description="The MLflow experiment. Default: the first name of the service folder.",
    )

    @field_validator("dask")
    @classmethod
    def _require_port(cls, address: str | None) -> str | None:
        if address is not None and not address.rpartition(":")[2].isdecimal():
            raise ValueError("give the scheduler's host and port, as in tcp://127.0.0.1:8786")
        return address
