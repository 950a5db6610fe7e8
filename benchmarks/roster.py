"""`emsplan roster` on the real logs and on a large city, and the forecast's back-test."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.cities import CITIES, real_service
from benchmarks.harness import Table, command
from benchmarks.joint import FIGURES, figures, stored_gain_text
from emsplan.core.comparison import compare
from emsplan.core.requests import weekday
from emsplan.core.world import day_numbers
from emsplan.daily import make_plan
from emsplan.demo import create_demo_service
from emsplan.fit.demand.forecast import DailyCounts, forecast, predict_daily_calls
from emsplan.fit.demand.rates import find_nearest_sites, fit_rates
from emsplan.ingest.files.strategies import strategy_from
from emsplan.ingest.store.refresh import load_history
from emsplan.settings.file import validate_settings
from emsplan.studies.evaluate import evaluate
from emsplan.studies.rostering.study import fit_roster_features


def run(quick):
    with tempfile.TemporaryDirectory() as folder:
        return [*_rosters(Path(folder), quick), back_test(Path(folder))]


def _rosters(folder, quick):
    table = Table(
        "Rosters",
        "`emsplan roster` with its defaults, over the flat fleet on 12-hour shifts. Gains are "
        "points of priority 1 on time on the test days.",
        ["Service", *FIGURES, "Over demand-following", "Worst three hours", "Vehicles"],
    )
    table.header += ["Hours saved", "Seconds", "GB"]
    both = Table(
        "Rosters with the daily plan on top",
        "That roster as fleet.roster, planned with the default levers. It is set against the same "
        "flat fleet, on the test days of both.",
        ["Service", *FIGURES, "Hours worked"],
    )
    services = {} if quick else {t: real_service(folder / name, name) for t, name in CITIES.items()}
    stations, units, calls = (6, 7, 350) if quick else (100, 150, 8000)
    services[f"Synthetic, {units} units, {stations} stations"] = create_demo_service(
        folder / "synthetic", stations=stations, units=units, calls_per_week=calls, weeks=12
    )
    for title, service in services.items():
        if service:
            said, seconds, peak = command("roster", service.folder, "--json")
            study = json.loads(said)
            table.rows.append([title, *_figures(study), f"{seconds:.0f}", f"{peak:.1f}"])
            print(*table.rows[-1], sep=" | ", file=sys.stderr, flush=True)
            if title in CITIES:
                both.rows.append([title, *_with_levers(service, study)])
                print(*both.rows[-1], sep=" | ", file=sys.stderr, flush=True)
    return table, both


def _figures(study):
    baseline, saved = study["candidates"][0], study["hours_saved"]["value"]
    chosen = next(each for each in study["candidates"] if each["method"] == study["method"])
    worst = min(study["by_block"], key=lambda block: block["after"] - block["before"])
    return [
        *figures(study["comparison"]),
        stored_gain_text(study["against_demand_following"]["gain"]["1"]),
        f"{worst['before']:.0%} to {worst['after']:.0%}",
        chosen["most_on_duty"],
        "beyond the curve" if saved is None else f"{saved / baseline['hours_worked']:.0%}",
    ]


def _with_levers(service, study):
    history, settings = load_history(service), service.settings
    data = settings.model_dump(exclude_unset=True) | {"fleet": {"roster": "roster/roster.csv"}}
    findings = make_plan(history, validate_settings(data, "roster"), None, service.resolve).findings
    unseen = set(findings.features.split.period("test"))
    features = fit_roster_features(history, settings, service.resolve)
    world = features.worlds["test"].on([day for day in features.split.test if day in unseen])
    flat = strategy_from(study | {"roster": study["baseline_roster"], "vehicles": 0}, world.names)
    found = compare(*(evaluate(each, world) for each in (flat, findings.chosen.strategy)))
    hours = found.after.cost.unit_hours / found.before.cost.unit_hours - 1
    return [*figures(found.to_json()), f"{hours:+.1%}"]


def back_test(folder):
    table = Table(
        "Forecast",
        "Gainesville: each four weeks after the first two years, forecast from the log up to some "
        "weeks before them. Root mean square errors: of the period's calls in percent, and of the "
        "calls by area and hour of the week over the Poisson floor.",
        ["Weeks ahead", "Forecast", "Total, %", "By area and hour"],
    )
    if not (service := real_service(folder / "gainesville", "gainesville")):
        return table
    history = load_history(service)
    counts, days = DailyCounts.of(history.calls, history.days), day_numbers(history.days)
    day, hour = (
        history.calls["day"].cast(int).to_numpy(),
        history.calls["clock_min"].to_numpy() // 60,
    )
    area = find_nearest_sites(history.calls, history.stations.select("lat", "lon").to_numpy())
    cell = (area * 168 + weekday(day) * 24 + hour).astype(int)

    def counted(among):
        keep = np.isin(day, among) & (area >= 0)
        return np.bincount(cell[keep], minlength=168 * history.stations.height)

    for weeks in (0, 26):
        misses = {}
        for first in range(days[0] + 7 * (105 + weeks), days[-1] - 26, 28):
            period, known = np.arange(first, first + 28), counts.before(first - 7 * weeks)
            # One month of the log has no positions, so it says nothing of areas.
            used = np.isin(day, [*period, *known.days[-56:]])
            if not np.isin(period, days).all() or np.mean(area[used] < 0) > 0.01:
                continue
            dates = history.days[: len(known.days)][-365:]
            shape = fit_rates(history.calls, history.stations, dates).per_hour.sum(axis=1).ravel()
            totals = {"emsplan": 4 * forecast(known, period).calls_per_week} | {
                method: predict_daily_calls(known, period, method).sum()
                for method in ("eight-week mean", "trend", "trend and season")
            }
            guesses = {name: total * shape / shape.sum() for name, total in totals.items()}
            guesses["each cell's own eight-week mean"] = counted(known.days[-56:]) / 2
            seen = counted(period)
            for name, guess in guesses.items():
                errors = (
                    (guess.sum() / seen.sum() - 1) ** 2,
                    ((guess - seen) ** 2).sum() / seen.sum(),
                )
                misses.setdefault(name, []).append(errors)
            misses.setdefault("Poisson floor", []).append((1 / seen.sum(), 1))
        for name, errors in misses.items():
            total, cells = np.sqrt(np.mean(errors, axis=0))
            table.rows.append([weeks, name, f"{100 * total:.1f}", f"{cells:.2f}"])
    return table
