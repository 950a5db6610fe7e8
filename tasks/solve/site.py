"""A siting study's solves."""

from emsplan.studies.choice import Choice
from emsplan.studies.siting import proposals
from emsplan.studies.siting import study as site
from emsplan.studies.siting.build_order import build_order
from emsplan.studies.siting.fleet_curve import fleet_curve
from emsplan.studies.siting.proposals import SiteCandidate
from emsplan.studies.siting.reach import unreachable
from emsplan.studies.siting.study import SiteAnalysis, SiteStudy
from emsplan.tasks.runtime.task import WorkerTask, local_task

set_up_study = local_task(site.set_up_study)
solve_exactly = WorkerTask(proposals.exact, "solve site-exact")


def solve_samples(study: SiteStudy) -> list[SiteCandidate]:
    """Choose sites on each sample, and place the fleet in the plain ways to compare with."""
    features = study.features
    sampled = [
        WorkerTask(proposals.from_sample, f"solve sample {sample + 1}").submit(features, sample)
        for sample in range(features.settings.site.policies)
    ]
    plain = [
        WorkerTask(proposals.plain, f"solve {method}").submit(features, method)
        for method in proposals.plain_methods(features)
    ]
    return [pending.result() for pending in (*plain, *sampled)]


def examine_sites(study: SiteStudy, choice: Choice[SiteCandidate]) -> SiteAnalysis:
    features, chosen = study.features, choice.candidate
    order = WorkerTask(build_order, "order sites").submit(features, chosen)
    curves = [
        WorkerTask(fleet_curve, f"fleet curve on {label} sites").submit(
            features, sites, units, label
        )
        for label, (sites, units) in study.curve_starts(choice).items()
    ]
    reach = WorkerTask(unreachable, "check reach").submit(features, chosen.opened(features))
    return SiteAnalysis(order.result(), [curve.result() for curve in curves], reach.result())
