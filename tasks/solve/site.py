"""A siting study's solves."""

from emsplan.evaluation.choice import Choice
from emsplan.siting import proposals
from emsplan.siting import study as site
from emsplan.siting.build_order import build_order
from emsplan.siting.fleet_curve import fleet_curve
from emsplan.siting.proposals import Proposal
from emsplan.siting.reach import unreachable
from emsplan.siting.study import Outlook, SiteStudy
from emsplan.tasks.runtime.task import WorkerTask, local_task

set_up_study = local_task(site.set_up_study)
solve_exactly = WorkerTask(proposals.exact, "solve site-exact")


def solve_samples(study: SiteStudy) -> list[Proposal]:
    """Choose sites on each sample, and place the fleet in the plain ways to compare with."""
    basis = study.basis
    sampled = [
        WorkerTask(proposals.from_sample, f"solve sample {sample + 1}").submit(basis, sample)
        for sample in range(basis.settings.site.policies)
    ]
    plain = [
        WorkerTask(proposals.plain, f"solve {method}").submit(basis, method)
        for method in proposals.plain_methods(basis)
    ]
    return [pending.result() for pending in (*plain, *sampled)]


def examine_sites(study: SiteStudy, choice: Choice[Proposal]) -> Outlook:
    basis, chosen = study.basis, choice.candidate
    order = WorkerTask(build_order, "order sites").submit(basis, chosen)
    curves = [
        WorkerTask(fleet_curve, f"fleet curve on {label} sites").submit(basis, sites, units, label)
        for label, (sites, units) in study.curve_starts(choice).items()
    ]
    reach = WorkerTask(unreachable, "check reach").submit(basis, chosen.opened(basis))
    return Outlook(order.result(), [curve.result() for curve in curves], reach.result())
