"""Simulating each candidate, as a task of its own, and choosing on the validation days."""

from collections.abc import Mapping, Sequence
from typing import Any

from emsplan.core.strategy import Strategy
from emsplan.studies import study as shared
from emsplan.studies.candidates import C, Candidate, Scores
from emsplan.studies.splits import Part
from emsplan.studies.study import F, Findings, ScoresByStrategy, Selection, Study
from emsplan.tasks.runtime.task import Pending, WorkerTask, cached_task, local_task

Simulations = Mapping[Strategy, Pending[Scores]]

choose = local_task(shared.select, "choose")


def simulate_validation(study: Study[Any], candidates: Sequence[Candidate]) -> ScoresByStrategy:
    return _wait_for(_submit(study, candidates, "validation"))


def simulate_test(study: Study[C], selection: Selection[C]) -> Simulations:
    """Start the simulations of the test days, which run beside the study's last solves."""
    return _submit(study, selection.candidates, "test")


def collect_findings(
    study: Study[C], selection: Selection[C], test: Simulations, conclusion: F
) -> Findings[C, F]:
    """Wait for the test days, and check the simulator against the log."""
    scores = _wait_for(test)
    fit = cached_task(shared.check_simulator)(study.features)
    return shared.collect_findings(study, selection, scores, conclusion, fit)


def _submit(study: Study[Any], candidates: Sequence[Candidate], part: Part) -> Simulations:
    started = {}
    for candidate in candidates:
        if candidate.strategy:
            task = WorkerTask(type(study).score, f"simulate {candidate.label} on {part} days")
            started[candidate.strategy] = task.submit(study, candidate.strategy, part)
    return started


def _wait_for(simulations: Simulations) -> ScoresByStrategy:
    return {strategy: pending.result() for strategy, pending in simulations.items()}
