"""A relocation study's solves."""

from emsplan.relocation.policy_file import TunedPolicies
from emsplan.studies import relocation
from emsplan.studies.candidates import Candidate, Choice
from emsplan.studies.placing import attempt, solve
from emsplan.studies.relocation import PolicyCandidate, RelocationStudy, Start, tuned_parameters
from emsplan.tasks.runtime.task import WorkerTask, local_task
from emsplan.tasks.solve import patience_s

set_up_study = local_task(relocation.set_up_study)
sweep_policies = local_task(RelocationStudy.list_candidates, "sweep policies")


def solve_starts(study: RelocationStudy) -> dict[Start, Candidate]:
    """Place the units at the stations that the policies move them from."""
    features, methods = study.features, study.start_methods
    pending = {
        method: WorkerTask(solve, f"solve {method}", patience_s(features.settings)).submit(
            features, method
        )
        for method in methods.values()
    }
    return {start: attempt(method, pending[method].result) for start, method in methods.items()}


def refit(study: RelocationStudy, choice: Choice[PolicyCandidate]) -> TunedPolicies:
    method = choice.candidate.method
    task = WorkerTask(RelocationStudy.refit, f"refit {method}")
    return task(study, method, tuned_parameters(choice))
