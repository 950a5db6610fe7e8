"""Changes to how units are sent and where they wait: the levers, and the standby posts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import PlainSerializer, PlainValidator

from emsplan.changes.stations import require_near
from emsplan.core.change import Change, Scenario
from emsplan.core.tactics import Post, Tactics
from emsplan.errors import InputError
from emsplan.ingest.files import limits
from emsplan.ingest.files.strategies import tactics_from, tactics_json
from emsplan.wording import count

# The levers that can be switched off with nothing else changed.
Lever = Literal["reserve", "dispatch", "cover", "divert", "posts"]
TacticsJson = Annotated[
    Tactics,
    PlainValidator(tactics_from),
    PlainSerializer(lambda tactics: tactics and tactics_json(tactics)),
]
UNTUNED = (
    "The levers switched on here have first-guess settings. A plan tunes them within the limits, "
    "and may do better."
)
# Each lever's fields in `Tactics`, as they are when it is off. Only cover sends units to posts.
_OFF: dict[Lever, dict[str, Any]] = {
    "reserve": {},
    "dispatch": {"sending": None},
    "cover": {"posting": None, "posts": ()},
    "divert": {"divert_gain_min": math.inf},
    "posts": {"posts": ()},
}


@dataclass(frozen=True)
class SwitchOff(Change):
    kind = "switch-off"
    lever: Lever

    def describe(self) -> str:
        return f"{self.lever} off"

    def apply(self, scenario: Scenario) -> Scenario:
        planned = scenario.planned
        if self.lever == "reserve":
            return scenario.with_crews(replace(c, reserved=False) for c in planned.roster.crews)
        planned = replace(
            planned,
            rule=None if self.lever == "dispatch" else planned.rule,
            cover=None if self.lever == "cover" else planned.cover,
            tactics=planned.tactics and replace(planned.tactics, **_OFF[self.lever]),
        )
        return replace(scenario, planned=planned)


@dataclass(frozen=True)
class SwitchOn(Change):
    """The lever takes its numbers from `tactics`, a first guess that the study has made."""

    kind = "switch-on"
    lever: Literal["dispatch", "cover", "divert", "posts"]
    tactics: TacticsJson

    def describe(self) -> str:
        return f"{self.lever} on"

    def apply(self, scenario: Scenario) -> Scenario:
        planned, field = scenario.planned, next(iter(_OFF[self.lever]))
        if planned.cover:
            raise InputError(
                f"the relocation policy {planned.cover.policy} cannot be combined with that. "
                "Switch cover off first, which takes the policy out."
            )
        if self.lever == "posts":
            return SetPosts(self.tactics.posts).apply(scenario)
        tactics = planned.tactics or Tactics(self.tactics.cells, self.tactics.capacity)
        tactics = replace(tactics, **{field: getattr(self.tactics, field)})
        return replace(scenario, planned=replace(planned, tactics=tactics))

    def warn(self, scenario: Scenario) -> Iterator[str]:
        if find_levers(scenario)[self.lever]:
            yield UNTUNED


@dataclass(frozen=True)
class SetPosts(Change):
    """These standby posts take the place of any others."""

    kind = "posts"
    subject = ""
    posts: tuple[Post, ...]

    def describe(self) -> str:
        return count(len(self.posts), "standby post")

    def apply(self, scenario: Scenario) -> Scenario:
        tactics = scenario.planned.tactics
        if not (tactics and tactics.posting):
            raise InputError(
                "only the lever cover sends units to posts. Switch it on, or if a relocation "
                "policy stands in for it, switch it off first."
            )
        limits.require("the scenario", len(self.posts), limits.STATIONS, "posts")
        for post in set(self.posts) - set(tactics.posts):
            require_near(scenario, post.lat, post.lon)
        planned = replace(scenario.planned, tactics=replace(tactics, posts=self.posts))
        return replace(scenario, planned=planned)


def find_levers(scenario: Scenario) -> dict[Lever, bool]:
    """Say which levers are in use. The settings may divert units whatever the strategy."""
    strategy, tactics = scenario.strategy, scenario.strategy.tactics
    diverts = scenario.world.model.practice.divert_gain_min < math.inf
    return {
        "reserve": any(crew.reserved for crew in strategy.roster.crews),
        "dispatch": bool(strategy.rule or (tactics and tactics.sending)),
        "cover": bool(strategy.cover or (tactics and tactics.posting)),
        "divert": diverts or bool(tactics and tactics.divert_gain_min < math.inf),
        "posts": bool(find_posts(scenario)),
    }


def find_posts(scenario: Scenario) -> dict[str, Post]:
    tactics = scenario.strategy.tactics
    return {post.name: post for post in tactics.posts} if tactics else {}
