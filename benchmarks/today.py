"""The model of today: its fit to real logs, and its answers where the truth is known."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from reference import hidden_service as hidden

from benchmarks.harness import Table, real_data
from emsplan.changes.calls import Demand
from emsplan.changes.crews import AddCrew
from emsplan.changes.stations import CloseStation
from emsplan.ingest.store.refresh import load_history
from emsplan.onboarding import init_service
from emsplan.service import Service
from emsplan.studies.validation import validate
from emsplan.studies.what_if.study import WhatIfStudy, fit_for_unseen_days
from emsplan.wording import percent

CITIES = {
    "Virginia Beach, 8 min": ("virginia_beach", "calls.csv.gz", "America/New_York", 8),
    "San Francisco 2018, 10 min": (
        "san_francisco",
        "calls-2018-downtown.csv.gz",
        "America/Los_Angeles",
        10,
    ),
}
VILLAGES = ((12, -2), (-11, -6))
SERVICES = {
    "vehicles and stations": (hidden.Truth(), {}),
    "vehicles, first responders": (hidden.Truth(responders=VILLAGES, seed=1), {"names": ["unit"]}),
    "vehicles, breaks, whole minutes": (
        hidden.Truth(break_min=40, seed=2),
        {"names": ["unit"], "step": "1m"},
    ),
    "stations, first responders": (
        hidden.Truth(responders=(*VILLAGES, (2, 5)), seed=3),
        {"names": ["station"]},
    ),
    "no names": (hidden.Truth(seed=4), {"names": []}),
}


def run(quick):
    with tempfile.TemporaryDirectory() as folder:
        return [_fit(Path(folder), quick), _truth(Path(folder), quick)]


def fitted(folder, calls, **flags):
    init_service(folder, calls, **flags)
    service = Service.open(folder)
    return fit_for_unseen_days(load_history(service), service.settings, service.resolve)


def _fit(folder, quick):
    table = Table(
        "Fit to real logs",
        "`emsplan init` with no `--fleet`, then `validate`: priority 1 on time on the days after "
        "the fit. Errors are mean distances in points, weighted by calls. The fall with load is "
        "from about the quietest fifth of calls to the busiest tenth, by calls in the hour before.",
        [
            "Log",
            "Roster",
            "Log",
            "Simulated",
            "Error by area",
            "By three hours",
            "Fall: log",
            "Simulated",
        ],
    )
    for city, (name, calls, zone, within_min) in CITIES.items():
        if quick or not (data := real_data(name)):
            continue
        files = {kind: data / f"{kind}.csv" for kind in ("stations", "hospitals")}
        features = fitted(
            folder / name, data / calls, timezone=zone, within_min=within_min, **files
        )
        found = validate(features, features.split.unseen)
        shares = [
            percent(kpi.by_priority[1].on_time, kpi.by_priority[1].calls)
            for kpi in (found.observed, found.simulated)
        ]
        quiet, *_, busy = found.by_load.values()
        falls = [
            f"{100 * (getattr(quiet, side) - getattr(busy, side)):.1f}"
            for side in ("observed", "simulated")
        ]
        roster = f"{features.today.roster.hours_per_week:,.0f} h a week, {features.today.source}"
        table.rows.append(
            [city, roster, *shares, _error(found.by_area), _error(found.by_hour), *falls]
        )
    return table


def _error(matches):
    off, calls = zip(
        *((abs(m.simulated - m.observed), m.calls) for m in matches.values()), strict=True
    )
    return f"{100 * np.average(off, weights=calls):.1f}"


def _truth(folder, quick):
    table = Table(
        "What-ifs where the truth is known",
        "Synthetic services from a generator that shares no code with emsplan, each with a year's "
        "log. The roster, first responders and breaks are hidden from the fit. Each cell is the "
        "predicted figure, with the true one in brackets: effects in points of priority 1 on time, "
        "the true ones from two years of the changed service.",
        [
            "The log names",
            "Hours a week",
            "Close B",
            "Close F",
            "Add G, 08:00 to 20:00",
            "20% more demand",
        ],
    )
    for number, (title, (truth, log)) in enumerate(list(SERVICES.items())[: 1 if quick else None]):
        truth = replace(truth, weeks=8 if quick else 52)
        reading = hidden.write(truth, folder / f"log-{number}", **log)
        features = fitted(folder / str(number), folder / f"log-{number}" / "calls.csv", **reading)
        long = replace(truth, weeks=truth.weeks * (1 if quick else 2), seed=99)
        changes = {
            CloseStation("B"): long.closing("B"),
            CloseStation("F"): long.closing("F"),
            AddCrew("G", "08:00", 12): long.adding("G", 8, 12),
            Demand(20): replace(long, more=0.2),
        }
        today = hidden.on_time(long)
        row = [title, f"{features.today.roster.hours_per_week:,.0f} ({truth.hours_per_week:,})"]
        for change, changed in changes.items():
            predicted = WhatIfStudy(features).ask([change]).comparison.gain[1].value
            row.append(f"{100 * predicted:+.1f} ({100 * (hidden.on_time(changed) - today):+.1f})")
        table.rows.append(row)
    return table
