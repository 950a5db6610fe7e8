"""Small studies for the pages' tests, and a plain reader of a page."""

import json
import re
from dataclasses import replace
from html import unescape

from emsplan.daily import make_plan
from emsplan.report.relocation import RelocationReport
from emsplan.report.site import SiteReport
from emsplan.studies import relocation as relocation_study
from emsplan.studies.features import fit_features
from emsplan.studies.placing import solve
from emsplan.studies.siting import study as site_study
from emsplan.studies.siting.analysis import (
    SiteAnalysis,
    find_build_order,
    find_unreachable,
    trace_fleet_curve,
)
from emsplan.studies.siting.features import add_sites
from emsplan.studies.splits import split_all_days
from emsplan.studies.study import check_simulator, collect_findings, select, simulate

HOSTILE = (
    "<script>hit=1</script>",
    "</script><!--",
    '<a href="#x">North</a>',
    "%{x} $y$ &amp;",
    "=1+1",
    "<img src onerror=hit=1>",
)


def changed(settings, **sections):
    data = settings.model_dump()
    for name, values in sections.items():
        data[name] |= values
    return type(settings).model_validate(data)


def planned(history, settings, fleet=None, **plan):
    plan = {"methods": ["current", "uniform", "proportional"], **plan}
    return make_plan(history, changed(settings, plan=plan, fleet=fleet or {}))


def fit_site_features(history, settings):
    split = split_all_days(history, settings).without_validation()
    return add_sites(fit_features(history, settings, split))


def _findings(study, candidates, conclude):
    selection = select(study, candidates, simulate(study, candidates, "validation"))
    test, fit = simulate(study, candidates, "test"), check_simulator(study.features)
    return collect_findings(study, selection, test, conclude(selection.choice), fit)


def sited(history, settings):
    small = {"policy_calls": 200, "validation_weeks": 2, "fresh_weeks": 2, "propose": 3}
    small |= {"fleet_method": "proportional", "max_stations": 5, "policies": 1}
    settings = changed(settings, site=small | {"exact_time_limit_s": 0}, plan={"time_limit_s": 1})
    features = fit_site_features(history, settings)
    study = site_study.SiteStudy(features)

    def examine(choice):
        chosen, starts = choice.candidate, study.curve_starts(choice)
        curves = [trace_fleet_curve(features, *start, label) for label, start in starts.items()]
        gaps = find_unreachable(features, chosen.opened(features))
        return SiteAnalysis(find_build_order(features, chosen), curves, gaps)

    plain = [
        site_study.place_plainly(features, method)
        for method in site_study.list_plain_methods(features)
    ]
    findings = _findings(study, [*plain, site_study.solve_sample(features, 0)], examine)
    return SiteReport(findings, history.digest, history.notes)


def relocated(history, settings):
    few = {"gamma": [0, 0.004], "busy_share": [0.4], "cost_per_min": [0], "longest_min": [15]}
    settings = changed(settings, relocation=few, plan={"time_limit_s": 1})
    features = fit_features(history, settings, split_all_days(history, settings))
    study = relocation_study.set_up_study(features)

    def refit(choice):
        return study.refit(choice.candidate.method, relocation_study.tuned_parameters(choice))

    starts = {start: solve(features, method) for start, method in study.start_methods.items()}
    findings = _findings(study, study.list_candidates(starts), refit)
    return RelocationReport(findings, history.digest, history.notes)


def with_findings(report, **changes):
    return replace(report, findings=replace(report.findings, **changes))


def with_test_score(report, trial, score):
    """The report as if that trial had done so in the test period."""
    rescored = replace(trial, test=replace(trial.test, period=score))
    return with_findings(report, scored=report.findings.scored | {trial.candidate: rescored})


def choosing(report, method):
    choice = report.findings.choice
    return with_findings(report, choice=replace(choice, candidate=choice.best[method]))


def with_objective(report, objective):
    """The report as if every strategy had been scored for that objective."""

    def judge(scores):
        parts = {part: getattr(scores, part) for part in ("days", "period", "sampled")}
        return replace(
            scores, **{k: s and replace(s, objective=objective) for k, s in parts.items()}
        )

    trials = {
        candidate: replace(trial, validation=judge(trial.validation), test=judge(trial.test))
        for candidate, trial in report.findings.scored.items()
    }
    return with_findings(report, scored=trials)


def scale_responses(score, factor):
    """`factor` is a number, or one for each call."""
    return replace(
        score, outcome=replace(score.outcome, response_min=factor * score.outcome.response_min)
    )


def _content(page):
    page = page.decode() if isinstance(page, bytes) else page
    return page[page.index("<main>") : page.index("</main>")]


def text_of(page):
    """What a reader sees outside the charts."""
    markup = re.sub(r"<script.*?</script>", "", _content(page), flags=re.S)
    return " ".join(unescape(re.sub(r"</?(strong|a)\b[^>]*>|(<[^>]*>)", _gap, markup)).split())


def _gap(tag):
    return " " if tag[2] else ""


def charts_of(page):
    """Each chart's JSON, by title."""
    found = r'aria-label="([^"]*)"[^>]*></div>\s*<script type="application/json">(.*?)</script>'
    return {unescape(title): json.loads(data) for title, data in re.findall(found, _content(page))}


def chart(page, title):
    [found] = [found for name, found in charts_of(page).items() if title in name]
    return found
