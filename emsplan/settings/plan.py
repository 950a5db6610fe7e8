"""The [plan] table sets up the daily plan."""

from typing import Literal, Self

from pydantic import Field, model_validator

from emsplan.settings.levers import Levers
from emsplan.settings.section import Section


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
        True,
        description="ptbo and ptbo-re: among the model's equal optima, take the best replay.",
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
