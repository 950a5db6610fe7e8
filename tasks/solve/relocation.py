"""A relocation study's solves."""

from emsplan.evaluation.candidates import Candidate
from emsplan.evaluation.choice import Choice
from emsplan.evaluation.placing import attempt, solve
from emsplan.relocation import study as relocation
from emsplan.relocation.policy_file import Tuned
from emsplan.relocation.study import RelocationStudy, Setting, Start, tuned_parameters
from emsplan.tasks.runtime.task import WorkerTask, local_task
from emsplan.tasks.solve import patience_s

set_up_study = local_task(relocation.set_up_study)
sweep_policies = local_task(RelocationStudy.list_candidates, "sweep policies")


def solve_starts(study: RelocationStudy) -> dict[Start, Candidate]:
    """Place the units at the stations that the policies move them from."""
    basis, methods = study.basis, study.start_methods
    pending = {
        method: WorkerTask(solve, f"solve {method}", patience_s(basis.settings)).submit(
            basis, method
        )
        for method in methods.values()
    }
    return {start: attempt(method, pending[method].result) for start, method in methods.items()}


def refit(study: RelocationStudy, choice: Choice[Setting]) -> Tuned:
    method = choice.candidate.method
    task = WorkerTask(RelocationStudy.refit, f"refit {method}")
    return task(study, method, tuned_parameters(choice))
