"""The page's requests, and their answers for one service that is fitted once.

The page holds its scenarios and sends them with each request, so the server keeps nothing for
any one browser tab.
"""

import inspect
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Any

from pydantic import BaseModel, ConfigDict, field_validator

from emsplan.changes.formats import changes_from, changes_json
from emsplan.core.change import Scenario
from emsplan.errors import EmsplanError, InputError
from emsplan.ingest.files.rosters import encode_roster_csv
from emsplan.progress import log
from emsplan.service import Service
from emsplan.studies.evaluate import evaluate, playback
from emsplan.studies.planning.study import listed_posts
from emsplan.studies.what_if import saved
from emsplan.studies.what_if.edits import Editor, list_sites
from emsplan.studies.what_if.study import WhatIfStudy
from emsplan.workbench import panels
from emsplan.workbench.base_map import BaseMap
from emsplan.workbench.overlay import day_json, find_hardest_day, overlay_json

Json = dict[str, Any]
_MOST_SIDE_BY_SIDE = 8
_ACTIONS = (
    *("close", "restore", "move", "add_station", "add_post", "switch"),
    *("add_crew", "bring_crew", "remove_crew", "set_crew", "rebase"),
)


class Edit(BaseModel):
    """`do` is a method of `Editor`, a kind of change that has a text box, `start` or `open`."""

    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")

    do: str
    site: str = ""
    crew: str = ""
    field: str = ""
    value: str = ""
    x: float = 0.0  # km east and north on the map
    y: float = 0.0

    @field_validator("do")
    @classmethod
    def _require_known(cls, do: str) -> str:
        if do not in ("start", "open", *_ACTIONS, *panels.list_text_boxes()):
            raise ValueError("There is no such edit.")
        return do


class PageRequest(BaseModel):
    scenario: Json | None = None  # None is today's practice
    before: Json | None = None
    edit: Edit | None = None
    site: str = ""  # the station or post that is selected
    name: str = ""  # to save the scenario under
    files: tuple[str, ...] = ()  # of saved scenarios
    day: date | None = None  # to play back


class Session:
    def __init__(self, service: Service) -> None:
        log.info("Learning how the service works")
        self._service, self._study = service, WhatIfStudy.open(service)
        features, today = self._study.features, self._study.today
        self._editor = Editor(self._study, listed_posts(features, service.resolve))
        self.base_map = BaseMap(service, features.world)
        self._compare = lru_cache(16)(self._study.compare)
        self._compare(today, today)

    def warm_up(self) -> None:
        """Fit and compile the tactics, so that the first lever does not have to wait for that."""
        with suppress(EmsplanError):  # the lever itself will give the message
            today = self._study.today
            strategy = replace(today.strategy, tactics=self._editor.untuned)
            evaluate(strategy, today.world.on(self._study.days[:1]))

    def page(self) -> str:
        title, days = self._service.title, self._study.days
        return panels.render("page", title=title, days=days, longest_name=saved.LONGEST_NAME)

    def view(self, request: PageRequest) -> Json:
        """Make the edit, if there is one, and give the scenario with all that the page shows."""
        before, site, name, edit = self._build(request.before), request.site, None, request.edit
        if edit and edit.do == "start":
            start = saved.read_start(self._service, self._study, edit.value)
            name, scenario = "", self._study.build(start)
        elif edit and edit.do == "open":
            name, scenario = self._open(edit.value)
        else:
            earlier = self._build(request.scenario)
            scenario = self._apply(earlier, edit) if edit else earlier
            if edit and edit.do in ("add_station", "add_post"):
                site = min(list_sites(scenario) - list_sites(earlier))
        what_if = self._compare(before, scenario)
        html = panels.render_result(what_if, site, saved.list_starts(self._service), self._study)
        return {
            "scenario": changes_json(scenario.changes),
            "name": name,
            "site": site if site in list_sites(scenario) else "",
            "map": overlay_json(self.base_map, what_if),
            "html": html | self._render_saved(),
        }

    def save(self, request: PageRequest) -> Json:
        kept = saved.save(self._service, request.name, self._build(request.scenario).changes)
        return {"html": self._render_saved(), "said": f"Saved as {saved.FOLDER}/{kept.file}."}

    def put_away(self, request: PageRequest) -> Json:
        paths = (saved.put_away(self._service, file) for file in request.files)
        kept = ", ".join(path.relative_to(self._service.folder).as_posix() for path in paths)
        return {"said": f"Taken off the list, and kept as {kept}.", "html": self._render_saved()}

    def side_by_side(self, request: PageRequest) -> Json:
        """Compare saved scenarios with the same before. One that fails gets its cause instead."""
        if len(request.files) > _MOST_SIDE_BY_SIDE:
            raise InputError(f"Tick at most {_MOST_SIDE_BY_SIDE} scenarios.")
        before, results, faults = self._build(request.before), [], []
        for file in request.files:
            try:
                name, scenario = self._open(file)
                results.append((name, self._compare(before, scenario)))
            except InputError as error:
                faults.append(f"{file}: {error}")
        html = panels.render("side_by_side", results=results, faults=faults)
        return {"html": {"side-by-side": html}}

    def roster(self, request: PageRequest) -> Json:
        """Give the roster table of the first of `files`, or else of the scenario."""
        if request.files:
            name, scenario = self._open(request.files[0])
        else:
            name, scenario = request.name, self._build(request.scenario)
        strategy = scenario.strategy
        parts = {
            "new or moved stations": scenario.placed,
            "rules for sending and posting": strategy.rule or strategy.cover or strategy.tactics,
            "changes in calls and times": {c.kind for c in scenario.changes}
            & set(panels.list_text_boxes()),
        }
        lacks = " or the ".join(part for part, used in parts.items() if used)
        return {
            "file": f"{saved.file_stem(name)}-roster.csv",
            "text": encode_roster_csv(strategy.roster).decode(),
            "said": lacks
            and f"The table holds the crews, but not the {lacks}. A saved scenario does.",
        }

    def playback(self, request: PageRequest) -> Json:
        scenario = self._build(request.scenario)
        what_if, world = self._compare(scenario, scenario), scenario.world
        day = request.day or find_hardest_day(what_if)
        if day not in (days := self._study.days):
            raise InputError(f"{day} is not among the days compared, {days[0]} to {days[-1]}.")
        played = playback(scenario.strategy, world, int(world.days[days.index(day)]))
        return day_json(self.base_map, what_if, day, played)

    def _apply(self, scenario: Scenario, edit: Edit) -> Scenario:
        if edit.do not in _ACTIONS:
            return self._editor.type_flag(scenario, edit.do, edit.value)
        method = getattr(self._editor, edit.do)
        lat, lon = self.base_map.position(edit.x, edit.y)
        given = dict(edit) | {"scenario": scenario, "lat": lat, "lon": lon}
        edited: Scenario = method(*(given[name] for name in inspect.signature(method).parameters))
        return edited

    def _open(self, file: str) -> tuple[str, Scenario]:
        found = saved.open_saved(self._service, file)
        if found.fault:
            raise InputError(found.fault)
        return found.name, self._study.build(found.changes)

    def _render_saved(self) -> dict[str, str]:
        return {"shelf": panels.render("saved", found=saved.list_saved(self._service))}

    def _build(self, data: Json | None) -> Scenario:
        return self._study.build(changes_from(data, "The scenario") if data else ())
