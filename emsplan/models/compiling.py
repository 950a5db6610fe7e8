"""Compiles the kernels before a method's clock starts, so that a first run is like any other."""

from emsplan.core.allocation import Allocation
from emsplan.core.strategy import Strategy
from emsplan.models.apportion import place_by_demand
from emsplan.models.foresight.start import Scheduler
from emsplan.models.problem import Judge, Problem
from emsplan.models.scorers import LossScorer, state_of
from emsplan.models.starts import select_pairs
from emsplan.simulation.loss.simulator import assign


def compile_kernels(problem: Problem, judge: Judge | None) -> None:
    allocation = Allocation.of(problem.stations, place_by_demand(problem))
    # Numba compiles separately for a table's read-only arrays and for a subset's writable ones.
    for requests in (problem.requests, problem.requests.take(problem.requests.priority > 0)):
        assign(requests, allocation)
        LossScorer([requests], problem.targets).shares(state_of(allocation))
        Scheduler(requests, select_pairs(problem)).served(allocation)
    if problem.simulator:
        problem.simulator.run(Strategy.flat(allocation))
    if judge:
        judge(Strategy.flat(allocation))
