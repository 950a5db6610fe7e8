"""A siting study's solves."""

from emsplan.studies.candidates import Choice
from emsplan.studies.siting import study as site
from emsplan.studies.siting.analysis import (
    SiteAnalysis,
    find_build_order,
    find_unreachable,
    trace_fleet_curve,
)
from emsplan.studies.siting.study import SiteCandidate, SiteStudy
from emsplan.tasks.runtime.task import WorkerTask, local_task

set_up_study = local_task(site.set_up_study)
solve_exactly = WorkerTask(site.solve_exactly, "solve site-exact")


def solve_samples(study: SiteStudy) -> list[SiteCandidate]:
    """Choose sites on each sample, and place the fleet in the plain ways to compare with."""
    features = study.features
    sampled = [
        WorkerTask(site.solve_sample, f"solve sample {sample + 1}").submit(features, sample)
        for sample in range(features.settings.site.policies)
    ]
    plain = [
        WorkerTask(site.place_plainly, f"solve {method}").submit(features, method)
        for method in site.list_plain_methods(features)
    ]
    return [pending.result() for pending in (*plain, *sampled)]


def examine_sites(study: SiteStudy, choice: Choice[SiteCandidate]) -> SiteAnalysis:
    features, chosen = study.features, choice.candidate
    order = WorkerTask(find_build_order, "order sites").submit(features, chosen)
    curves = [
        WorkerTask(trace_fleet_curve, f"fleet curve on {label} sites").submit(
            features, sites, units, label
        )
        for label, (sites, units) in study.curve_starts(choice).items()
    ]
    reach = WorkerTask(find_unreachable, "check reach").submit(features, chosen.opened(features))
    return SiteAnalysis(order.result(), [curve.result() for curve in curves], reach.result())
