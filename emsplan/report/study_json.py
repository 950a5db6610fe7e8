"""The keys that the JSON files of all studies share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from emsplan.core.comparison import gains
from emsplan.core.intervals import Interval, share
from emsplan.core.score import Score
from emsplan.ingest.files.formats import FORMAT
from emsplan.ingest.files.strategies import strategy_json
from emsplan.report.study import StudyReport
from emsplan.studies.candidates import ScoredCandidate

Json = dict[str, Any]


def encode_study(report: StudyReport[Any, Any]) -> Json:
    findings, settings, world = report.findings, report.settings, report.world
    stations = world.stations.select("name", "lat", "lon", "capacity", "proposed").to_dicts()
    return {
        "format": FORMAT,
        "service": settings.name,
        "method": report.method,
        **strategy_json(report.published, world.names),
        "baseline": report.baseline.candidate.method,
        "roster_source": report.roster_source,
        "summary": report.summary,
        "reason": findings.choice.reason,
        "simulator": settings.plan.simulator,
        "targets": {str(p): settings.targets[p].model_dump() for p in sorted(settings.targets)},
        "days": report.split.to_json(),
        "comparison": report.comparison.to_json(),
        "area_names": dict(report.comparison.before.area_names),
        "stations": {
            station: row | {"today": report.units_today.get(station)}
            for station, row in zip(world.names, stations, strict=True)
        },
        "simulator_fit": findings.fit and findings.fit.to_json(),
        "data_digest": report.data_digest,
        "warnings": list(report.warnings),
        "notes": list(report.notes),
        "mlflow_run_id": None,
    }


def encode_trial(trial: ScoredCandidate[Any], baseline: ScoredCandidate[Any]) -> Json:
    """Give the keys of every candidate. Its shares and gains are by priority, on the test days."""
    test = trial.test.days
    return {
        "method": trial.candidate.method,
        "validation": trial.validation.days.kpi.to_json(),
        "test": test.kpi.to_json(),
        "share": encode_shares(test),
        "gain": encode_intervals(gains(baseline.test.days, test)),
    }


def encode_intervals(found: Mapping[str, Interval] | Mapping[int, Interval]) -> Json:
    return {str(key): interval.to_json() for key, interval in found.items()}


def encode_shares(score: Score) -> Json:
    return {str(p): share(score.tally, p).to_json() for p in score.kpi.by_priority}


def encode_table_rows(order: Sequence[str]) -> list[Json]:
    """Give a compliance table's rows: with n units free, they belong at the first n sites."""
    return [
        {"free": free, "adds": site, "stations": dict(Counter(order[:free]))}
        for free, site in enumerate(order, 1)
    ]
