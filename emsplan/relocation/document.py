"""relocation.json and the files beside it."""

import json
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import polars as pl

from emsplan.calls.history import History
from emsplan.core.comparison import minutes_saved
from emsplan.core.intervals import Interval, gain
from emsplan.core.score import Cost, Score
from emsplan.evaluation.candidates import Trial
from emsplan.evaluation.document import Json, common_keys, trial_keys
from emsplan.evaluation.publishing import Files
from emsplan.files.strategies import allocation_json, strategy_json
from emsplan.files.writing import csv_bytes
from emsplan.relocation.policy_file import POLICY_FILE, Tuned
from emsplan.relocation.study import RelocationFindings, Setting
from emsplan.simulation.policies.compliance import ranking
from emsplan.wording import as_counted, count, gain_text, inside_noise

_CREWS = {
    "assumed": " for the assumed roster",
    "inferred": " for today's roster as inferred",
    "planned": " for the planned roster",
    None: " for an assumed fleet",
}


def assemble(findings: RelocationFindings, history: History) -> Json:
    """`candidates` has each policy at its best parameters, and `sweeps` every trial."""
    basis, chosen, settings = findings.basis, findings.chosen, findings.basis.settings
    fixed = {c.start: trial for c, trial in findings.trials.items() if c.method == "none"}
    entries = {c: _entry(trial, fixed[c.start]) for c, trial in findings.trials.items()}
    placed = strategy_json(chosen.strategy, basis.world.names)
    common = common_keys(findings, history, chosen.strategy)
    result: Json = common | {
        "parameters": chosen.candidate.parameters,
        "summary": _summary(entries[chosen.candidate], len(basis.split.test), fixed_name(common)),
        "max_moves": settings.relocation.max_moves,
        "candidates": [entries[trial.candidate] | placed for trial in findings.best],
        "sweeps": [
            {
                "start": start,
                "allocation": None
                if start == "historical"
                else allocation_json(none.strategy.roster),
                "trials": [entry for c, entry in entries.items() if c.start == start],
            }
            for start, none in fixed.items()
        ],
        "compliance": _compliance(findings.conclusion, max(f.units for f in settings.fleets)),
    }
    result["notes"][:0] = [
        *(f"The {s} plan: {t.candidate.message}" for s, t in fixed.items() if t.candidate.message),
        *(["The policies ignore vehicle types."] if basis.typed else []),
    ]
    return result


def files_of(result: Json, tuned: Tuned) -> Files:
    rows = [
        (row["free"], station, result["stations"][station]["name"], row["stations"][station])
        for row in result["compliance"]
        for station in sorted(row["stations"], key=as_counted)
    ]
    table = pl.DataFrame(rows, ["free", "station", "name", "units"], orient="row")
    return {
        POLICY_FILE: json.dumps(tuned.to_json()).encode(),
        "compliance.csv": csv_bytes(table) if rows else None,
        "compliance.html": None,  # an earlier one goes; the report draws the new one
    }


def fixed_name(result: Mapping[str, Any]) -> str:
    """What a policy has to beat. Its crews may be a guess, and then it says so."""
    return "the optimised fixed plan" + _CREWS.get(result["roster_source"], "")


def seconds_saved(fixed: Score, moving: Score) -> Interval | None:
    """In the mean response. None where the two lose different calls."""
    if not np.array_equal(fixed.served()[1], moving.served()[1]):
        return None
    return Interval(*(60 * minutes for minutes in astuple(minutes_saved(fixed, moving))))


def _entry(trial: Trial[Setting], fixed: Trial[Setting]) -> Json:
    """Gains are over no relocation from the same start, on test days unless they say otherwise."""
    validation, test = trial.validation.days, trial.test.days
    saved = seconds_saved(fixed.test.days, test)
    return trial_keys(trial, fixed) | {
        "parameters": trial.candidate.parameters,
        "per_day": {"validation": _per_day(validation.cost), "test": _per_day(test.cost)},
        "validation_gain": gain(validation.tally, fixed.validation.days.tally).to_json(),
        "seconds_saved": saved and saved.to_json(),
    }


def _per_day(cost: Cost) -> Json:
    return {"risk": cost.risk, "moves": cost.moves, "km": cost.km, "utilisation": cost.utilisation}


def _summary(chosen: Json, days: int, fixed: str) -> str:
    if chosen["method"] == "none":
        return f"Keep units at their stations: no policy showed a clear gain over {fixed}."
    if (lead := chosen["gain"].get("1")) is None:
        return f"Relocate by {chosen['method']}. The test days had no priority 1 call to score."
    doubt = ", which is inside the noise" if inside_noise(lead) else ""
    return (
        f"On {count(days, 'test day')}, {chosen['method']} changes priority 1 on time by "
        f"{gain_text(lead)} points against {fixed}{doubt}, with "
        f"{chosen['per_day']['test']['moves']:.0f} moves a day."
    )


def _compliance(tuned: Tuned, fleet: int) -> list[Json]:
    if "compliance" not in tuned.parameters:
        return []
    order = ranking(tuned.region, fleet, tuned.parameters["compliance"]["busy_share"])
    rows = []
    for free, added in enumerate(order, 1):
        stations, units = np.unique(order[:free], return_counts=True)
        posts = {tuned.stations[s]: int(n) for s, n in zip(stations, units, strict=True)}
        rows.append({"free": free, "adds": tuned.stations[added], "stations": posts})
    return rows
