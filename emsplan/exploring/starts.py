"""The published files that a scenario can start from."""

from dataclasses import replace

from emsplan.errors import InputError
from emsplan.evaluation.publishing import PLAN_FILE, published
from emsplan.evaluation.what_if import WhatIfs
from emsplan.files.scenarios import Scenario
from emsplan.service import Service

_STUDIES = {"roster": "roster study", "site": "siting study", "relocation": "relocation study"}


def starts(service: Service) -> dict[str, str]:
    """Each file, from the service folder, and what to call it. The latest plan comes first."""
    plans = {f"plans/{day}/{PLAN_FILE}": f"the plan for {day}" for day in published(service)[::-1]}
    studies = {f"{kind}/{kind}.json": f"the {name}" for kind, name in _STUDIES.items()}
    return plans | {file: name for file, name in studies.items() if service.resolve(file).exists()}


def start_from(service: Service, what_ifs: WhatIfs, file: str) -> Scenario:
    """With no file, it is today's practice."""
    if not file:
        return Scenario()
    if (name := starts(service).get(file)) is None:
        raise InputError(f"{file} is not among the published files. Reload the page.")
    return replace(what_ifs.read(service.resolve(file)), origin=name)
