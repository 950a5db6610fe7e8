"""What the page sends. It holds the scenarios, so the server keeps nothing for any one tab."""

from datetime import date
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict


class Edit(BaseModel):
    """`do` is a method of `Editor`, `start` (from a published file) or `open` (a saved one)."""

    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")

    do: Literal[
        "start",
        "open",
        "demand",
        "handover",
        "close",
        "restore",
        "move",
        "add_station",
        "add_post",
        "add_crew",
        "bring_crew",
        "remove_crew",
        "set_crew",
        "rebase",
        "switch",
    ]
    site: str = ""
    crew: str = ""
    field: str = ""
    value: str = ""
    x: float = 0.0  # km east and north on the map
    y: float = 0.0


class Asked(BaseModel):
    scenario: dict[str, Any] | None = None  # None is today's practice
    before: dict[str, Any] | None = None
    edit: Edit | None = None
    site: str = ""  # the station or post that is selected
    name: str = ""  # to save the scenario under
    files: tuple[str, ...] = ()  # of saved scenarios
    day: date | None = None  # to play back
