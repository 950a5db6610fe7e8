"""What the JSON of every study holds. This is the edge where typed results become dicts."""

from typing import Any

from emsplan.calls.history import History
from emsplan.core.comparison import gains
from emsplan.core.intervals import share
from emsplan.core.strategy import Strategy
from emsplan.evaluation.candidates import Trial
from emsplan.evaluation.study import Findings
from emsplan.evaluation.warnings import study_warnings
from emsplan.features.areas import area_names
from emsplan.files.formats import FORMAT
from emsplan.files.strategies import strategy_json

Json = dict[str, Any]


def common_keys(findings: Findings[Any, Any], history: History, published: Strategy) -> Json:
    basis, settings = findings.basis, findings.basis.settings
    fit = findings.fit
    source = settings.fleet.roster_source if basis.roster else basis.today.source
    stations = basis.world.stations.select("station", "name", "lat", "lon", "capacity", "proposed")
    today = basis.current.units.tolist() if basis.current else [None] * stations.height
    return {
        "format": FORMAT,
        "service": settings.name,
        "method": findings.chosen.candidate.method,
        **strategy_json(published, basis.world.names),
        "baseline": findings.baseline.candidate.method,
        "roster_source": source if basis.current else None,
        "reason": findings.choice.reason,
        "simulator": settings.plan.simulator,
        "targets": {str(p): settings.targets[p].model_dump() for p in sorted(settings.targets)},
        "days": basis.split.to_json(),
        "comparison": findings.comparison.to_json(),
        "area_names": area_names(basis.world),
        "stations": {
            row.pop("station"): row | {"today": units}
            for row, units in zip(stations.to_dicts(), today, strict=True)
        },
        "simulator_fit": fit and fit.to_json(),
        "data_digest": history.digest,
        "warnings": study_warnings(findings, published),
        "notes": [
            *(fit.rounding if fit else ()),
            *basis.split.notes,
            *basis.world.model.notes,
            *history.notes,
        ],
        "mlflow_run_id": None,
    }


def trial_keys(trial: Trial[Any], baseline: Trial[Any]) -> Json:
    """Shares and gains are by priority, on the test days."""
    test = trial.test.days
    return {
        "method": trial.candidate.method,
        "validation": trial.validation.days.kpi.to_json(),
        "test": test.kpi.to_json(),
        "share": {str(p): share(test.tally, p).to_json() for p in test.kpi.by_priority},
        "gain": {str(p): gain.to_json() for p, gain in gains(baseline.test.days, test).items()},
    }
