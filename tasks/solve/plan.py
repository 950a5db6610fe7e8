"""The daily plan's solves. One that fails or hangs costs only its own candidate."""

from collections.abc import Sequence

from emsplan.settings.plan import LEVERS
from emsplan.studies.candidates import Candidate, Choice
from emsplan.studies.joint import CAUTIOUS, JOINT
from emsplan.studies.placing import attempt
from emsplan.studies.planning import lever_gains
from emsplan.studies.planning import study as plan
from emsplan.studies.planning.methods import order_solves
from emsplan.studies.planning.study import PlanFindings, PlanStudy, baseline_strategy
from emsplan.tasks.runtime.task import Pending, WorkerTask, local_task
from emsplan.tasks.solve import patience_s

_COMPILING_JOINT_S = 300

set_up_study = local_task(plan.set_up_study)
score_cover_table = WorkerTask(PlanStudy.score_cover_table, "score cover table")


def run_methods(study: PlanStudy) -> list[Candidate]:
    """Solve the methods side by side. One that needs another's answer waits for it."""
    pending: dict[str, Pending[Candidate]] = {}
    found: dict[str | None, Candidate] = {}
    for method, start in order_solves(study.methods):
        if start:
            found[start] = attempt(start, pending.pop(start).result)
        task = WorkerTask(PlanStudy.solve, f"solve {method}", patience_s(study.features.settings))
        pending[method] = task.submit(study, method, found.get(start))
    found |= {method: attempt(method, solve.result) for method, solve in pending.items()}
    return [found[method] for method in study.methods]


def search_jointly(
    study: PlanStudy, candidates: Sequence[Candidate], halved: Sequence[str] = ()
) -> Candidate:
    method = CAUTIOUS if halved else JOINT
    limit_s = patience_s(study.features.settings, _COMPILING_JOINT_S)
    task = WorkerTask(PlanStudy.solve_joint, f"solve {method}", limit_s)
    return attempt(method, task.submit(study, study.warm_starts(candidates), halved).result)


def refit(study: PlanStudy, choice: Choice[Candidate]) -> Candidate:
    if unchanged := study.skip_refit(choice):
        return unchanged
    chosen = choice.candidate
    task = WorkerTask(
        PlanStudy.refit, f"refit {chosen.method}", patience_s(study.features.settings)
    )
    return attempt(chosen.method, task.submit(study, chosen, baseline_strategy(choice)).result)


def measure_levers(study: PlanStudy, findings: PlanFindings) -> list[lever_gains.LeverGain]:
    limit_s = len(LEVERS) * patience_s(study.features.settings, _COMPILING_JOINT_S)
    task = WorkerTask(lever_gains.measure_levers, "measure each lever", limit_s)
    return task(study, [*findings.scored], findings.baseline).rows
