"""One service, fitted once, and the answer to each request of the page."""

import inspect
import json
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from emsplan.calls.store.refresh import fresh_history
from emsplan.errors import EmsplanError, InputError
from emsplan.evaluation.evaluate import evaluate, playback
from emsplan.evaluation.what_if import WhatIfs, fit_for_unseen_days
from emsplan.exploring import saved
from emsplan.exploring.edits import Editor
from emsplan.exploring.starts import start_from, starts
from emsplan.files.rosters import roster_csv
from emsplan.files.scenarios import Scenario, scenario_from, scenario_json
from emsplan.planning.levers import listed_posts
from emsplan.progress import log
from emsplan.service import Service
from emsplan.today.memory import Memory
from emsplan.workbench import panels
from emsplan.workbench.day import day_json, hardest_day
from emsplan.workbench.ground import Ground
from emsplan.workbench.marks import marks_json
from emsplan.workbench.messages import Asked, Edit
from emsplan.workbench.result import Result, result_of

Json = dict[str, Any]
_MOST_SIDE_BY_SIDE = 8


class Session:
    def __init__(self, service: Service, what_ifs: WhatIfs) -> None:
        self._service, self._what_ifs, basis = service, what_ifs, what_ifs.basis
        self._editor = Editor(what_ifs, listed_posts(basis, service.resolve))
        self.ground = Ground(service, basis.world)
        # The same text gives the same object, by which `WhatIfs` knows a side that it has replayed.
        self._parsed = lru_cache(32)(lambda text: scenario_from(json.loads(text), "The scenario"))
        self._result = lru_cache(16)(self._new_result)
        self._today = self._known(Scenario())
        self._result(self._today, self._today)

    @classmethod
    def open(cls, service: Service) -> "Session":
        history, state = fresh_history(service), service.state
        log.info("Learning how the service works")
        basis = fit_for_unseen_days(history, service.settings, service.resolve, state)
        return cls(service, WhatIfs(basis, Memory(state)))

    def warm_up(self) -> None:
        """Fit and compile the tactics, so that the first lever does not have to wait for that."""
        with suppress(EmsplanError):  # the lever itself will give the message
            side = self._what_ifs.side(self._today)
            strategy = replace(side.strategy, tactics=self._editor.untuned)
            evaluate(strategy, side.world.on(self._what_ifs.days[:1]))

    def page(self) -> str:
        return panels.page(self._service, self._what_ifs)

    def view(self, asked: Asked) -> Json:
        """The scenario after the edit, and all that the page shows of it."""
        before, scenario = self._scenario(asked.before), self._scenario(asked.scenario)
        site, name = asked.site, None
        if edit := asked.edit:
            earlier, scenario = scenario, self._known(self._edited(scenario, edit))
            if edit.do in ("add_station", "add_post"):
                sites = (panels.site_ids(self._what_ifs.side(s)) for s in (scenario, earlier))
                site = min(next(sites) - next(sites))
            if edit.do in ("start", "open"):
                name = edit.do == "open" and saved.open_saved(self._service, edit.value).name
        result = self._result(before, scenario)
        html = panels.of_result(result, site, starts(self._service), self._what_ifs)
        return {
            "scenario": scenario_json(scenario),
            "name": None if name is None else name or "",
            "site": site if site in panels.site_ids(result.answer.after) else "",
            "map": marks_json(self.ground, result),
            "html": html | self._shelf(),
        }

    def save(self, asked: Asked) -> Json:
        kept = saved.save(self._service, asked.name, self._scenario(asked.scenario))
        return {"html": self._shelf(), "said": f"Saved as {saved.FOLDER}/{kept.file}."}

    def put_away(self, asked: Asked) -> Json:
        paths = (saved.put_away(self._service, file) for file in asked.files)
        kept = ", ".join(path.relative_to(self._service.folder).as_posix() for path in paths)
        return {"said": f"Taken off the list, and kept as {kept}.", "html": self._shelf()}

    def side_by_side(self, asked: Asked) -> Json:
        """Each against the same before. One that cannot be replayed gets its cause instead."""
        if len(asked.files) > _MOST_SIDE_BY_SIDE:
            raise InputError(f"Tick at most {_MOST_SIDE_BY_SIDE} scenarios.")
        before, results, faults = self._scenario(asked.before), [], []
        for file in asked.files:
            try:
                name, scenario = self._saved(file)
                results.append((name, self._result(before, scenario)))
            except InputError as error:
                faults.append(f"{file}: {error}")
        return {"html": panels.side_by_side(results, faults)}

    def roster(self, asked: Asked) -> Json:
        """Of the first of `files`, or else of the scenario."""
        name, scenario = asked.name, self._scenario(asked.scenario)
        if asked.files:
            name, scenario = self._saved(asked.files[0])
        side = self._what_ifs.side(scenario)
        return {
            "file": f"{saved.file_stem(name)}-roster.csv",
            "text": roster_csv(side.strategy.roster).decode(),
            "said": panels.left_out_of_roster(side),
        }

    def playback(self, asked: Asked) -> Json:
        side = self._what_ifs.side(self._scenario(asked.scenario))
        day = asked.day or hardest_day(side)
        if day not in (days := self._what_ifs.days):
            raise InputError(f"{day} is not among the days compared, {days[0]} to {days[-1]}.")
        played = playback(side.strategy, side.world, int(side.world.days[days.index(day)]))
        return day_json(self.ground, side, day, played)

    def _edited(self, scenario: Scenario, edit: Edit) -> Scenario:
        if edit.do == "start":
            return start_from(self._service, self._what_ifs, edit.value)
        if edit.do == "open":
            return self._saved(edit.value)[1]
        method = getattr(self._editor, edit.do)
        lat, lon = self.ground.position(edit.x, edit.y)
        given = dict(edit) | {"scenario": scenario, "lat": lat, "lon": lon}
        edited: Scenario = method(*(given[name] for name in inspect.signature(method).parameters))
        return edited

    def _saved(self, file: str) -> tuple[str, Scenario]:
        found = saved.open_saved(self._service, file)
        if found.scenario is None:
            raise InputError(found.fault)
        return found.name, self._known(found.scenario)

    def _shelf(self) -> dict[str, str]:
        return panels.shelf(saved.saved_scenarios(self._service))

    def _scenario(self, data: Json | None) -> Scenario:
        return self._known(scenario_from(data, "The scenario")) if data else self._today

    def _known(self, scenario: Scenario) -> Scenario:
        """By way of its JSON, so that what is replayed is exactly what would be saved."""
        found: Scenario = self._parsed(json.dumps(scenario_json(scenario), sort_keys=True))
        return found

    def _new_result(self, before: Scenario, after: Scenario) -> Result:
        return result_of(self._what_ifs.answer(before, after), self._service.settings)
