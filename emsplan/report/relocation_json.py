"""The files that store a relocation study: relocation.json, the policy and its table."""

import json
from collections import Counter

import polars as pl

from emsplan.core.score import Cost
from emsplan.ingest.files.strategies import allocation_json, strategy_json
from emsplan.ingest.files.writing import encode_csv
from emsplan.relocation.policy_file import POLICY_FILE
from emsplan.report.relocation import RelocationReport
from emsplan.report.study_json import Json, encode_study, encode_table_rows, encode_trial
from emsplan.studies.publishing import Files
from emsplan.studies.relocation import PolicyTrial
from emsplan.wording import natural_sort_key


def encode_relocation(report: RelocationReport) -> Json:
    """`candidates` has each policy at its best parameters, and `sweeps` has every trial."""
    placed = strategy_json(report.published, report.findings.features.world.names)
    sweeps = []
    for start, sweep in report.sweeps.items():
        # The log's own crews differ from day to day, so they have no one allocation.
        units = None if start == "historical" else allocation_json(sweep[0].fixed.strategy.roster)
        sweeps.append(
            {"start": start, "allocation": units, "trials": [*map(_encode_policy, sweep)]}
        )
    return encode_study(report) | {
        "parameters": report.chosen.candidate.parameters,
        "max_moves": report.settings.relocation.max_moves,
        "candidates": [_encode_policy(each) | placed for each in report.best],
        "sweeps": sweeps,
        "compliance": encode_table_rows(report.compliance_order),
    }


def encode_relocation_tables(report: RelocationReport) -> Files:
    order = report.compliance_order
    names = dict(report.findings.features.world.stations.select("station", "name").rows())
    rows = [
        (free, station, names[station], units)
        for free in range(1, len(order) + 1)
        for station, units in Counter(sorted(order[:free], key=natural_sort_key)).items()
    ]
    table = pl.DataFrame(rows, ["free", "station", "name", "units"], orient="row")
    return {
        POLICY_FILE: json.dumps(report.findings.conclusion.to_json()).encode(),
        "compliance.csv": encode_csv(table) if rows else None,
        "compliance.html": None,  # This removes an earlier one. The new one comes with the page.
    }


def _encode_policy(policy: PolicyTrial) -> Json:
    """Gains are over no relocation from the same start, on test days unless they say otherwise."""
    saved, validation, test = policy.seconds_saved, policy.score("validation"), policy.score("test")
    return encode_trial(policy.trial, policy.fixed) | {
        "parameters": policy.parameters,
        "per_day": {"validation": _encode_cost(validation.cost), "test": _encode_cost(test.cost)},
        "validation_gain": policy.gain("validation").to_json(),
        "seconds_saved": saved and saved.to_json(),
    }


def _encode_cost(cost: Cost) -> Json:
    return {"risk": cost.risk, "moves": cost.moves, "km": cost.km, "utilisation": cost.utilisation}
