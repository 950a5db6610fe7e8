"""A study as MLflow runs: a parent with the chosen method's figures, and a child per method.

The keys of parameters, metrics and tags are released, so that old and new runs compare.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from emsplan.settings import Settings
from emsplan.tasks.tracking.client import Run

Json = Mapping[str, Any]

_SOLVER = ("objective", "bound", "seconds")
_COVERAGE = ("objective", "classes", "decay_benefit")
_COSTS = ("unit_hours_per_day", "overrun_hours_per_day", "km_per_day", "moves_per_day")


def study_run(kind: str, study: Json, settings: Settings) -> Run:
    """Add what all studies log to what this kind of study logs."""
    kinds = {"plan": _plan, "site": _site, "relocation": _relocation, "roster": _roster}
    run = kinds[kind](study, settings)
    chosen = next(child for child in run.children if child.tags["chosen"])
    comparison = study["comparison"]
    costs = {side: {key: comparison[side][key] for key in _COSTS} for side in ("before", "after")}
    compared = costs | {"gain": comparison["gain"], "worse_off": len(comparison["worse_off"])}
    tags = {"flow": kind, "kind": kind, "method": study["method"], "baseline": study["baseline"]}
    tags["found_by"] = study.get("found_by") or chosen.tags["found_by"]
    tags["mlflow.note.content"] = _literal(f"{study['summary']} {study['reason']}")
    metrics = {key: value for key, value in chosen.metrics.items() if key != "sweep"}
    metrics |= {**run.metrics, "comparison": compared}
    return replace(run, metrics=metrics, tags={**tags, **run.tags})


def _kpi_metrics(kpi: Json | None) -> dict[str, Any]:
    """Give a KPI object the metric names that every run uses. Nest it under its split's name."""
    if not kpi:
        return {}
    metrics = {name: kpi.get(name) for name in ("calls", "on_time", "lost", "mean_min", "p90_min")}
    metrics["on_time_share"] = kpi["on_time"] / kpi["calls"] if kpi["calls"] else None
    by_priority = kpi.get("by_priority", {})
    return metrics | {f"p{priority}": _kpi_metrics(part) for priority, part in by_priority.items()}


def _child(name: str, entry: Json, chosen: bool, params: Json, metrics: Json, tags: Json) -> Run:
    kpis = {part: _kpi_metrics(entry.get(part)) for part in ("validation", "fresh", "test")}
    metrics = {**metrics, **{part: kpis[part] | metrics.get(part, {}) for part in kpis}}
    note = _literal(entry.get("excluded") or entry.get("message", ""))
    tags = {
        "kind": "method",
        "method": entry["method"],
        "chosen": chosen,
        "found_by": entry.get("found_by"),
        "cut_short": entry.get("cut_short"),
        "mlflow.note.content": note,
        **tags,
    }
    return Run(name, params, metrics, tags, failed=entry.get("status") == "failed")


def _children(study: Json, name: str, keys: Sequence[str], tags: Sequence[str] = ()) -> list[Run]:
    """Make a run of each candidate, with these of its keys as metrics and those as tags."""
    return [
        _child(
            f"{entry['method']}, {name}",
            entry,
            entry["method"] == study["method"],
            {},
            {key: entry[key] for key in keys},
            {key: entry[key] for key in tags},
        )
        for entry in study["candidates"]
    ]


def _plan(plan: Json, settings: Settings) -> Run:
    params = settings.model_dump(mode="json") | {
        "date": plan["date"],
        "days": {part: len(days) for part, days in plan["days"].items()},
    }
    children = [
        _child(
            _name(plan, entry["method"]),
            entry,
            entry["method"] == plan["method"],
            params | {"method": entry["method"], "options": entry["options"]},
            _plan_metrics(entry),
            {"solver_status": entry["status"]},
        )
        for entry in [*plan["candidates"], *plan["failed"]]
    ]
    chosen = next(child for child in children if child.tags["chosen"])
    tags = {"latest": True, "date": plan["date"], "weekday": plan["weekday"]}
    tags["solver_status"] = chosen.tags["solver_status"]
    return Run(_name(plan, "plan"), chosen.params, tags=tags, children=children)


def _plan_metrics(entry: Json) -> Json:
    metrics = {"solver": {key: entry[key] for key in (*_SOLVER, "gap")}}
    for part in ("validation", "test") if "coverage" in entry else ():
        metrics[part] = {"coverage": {key: entry["coverage"][part][key] for key in _COVERAGE}}
    for priority, gain in entry.get("gain", {}).items():
        interval = {"gain": gain["value"], "gain_low": gain["low"], "gain_high": gain["high"]}
        metrics[f"test.p{priority}"] = interval
    return metrics


def _site(site: Json, settings: Settings) -> Run:
    """A curve's step is its number of stations, or of units."""
    name = f"site {date.today()}"
    keys = (*_SOLVER, "stations", "online_bound", "solves", "gain", "alpha_response_min")
    children = _children(site, name, keys, tags=("status",))
    order = site["build_order"]
    curves = {
        "build_order": {
            "model_gain": [None, *(step["model_gain"] for step in order)],
            "share": [None, *(step["share"] and step["share"]["value"] for step in order)],
        }
    }
    for curve in site["fleet_curves"]:
        shares = {at["units"]: at["share"].get("1", {}).get("value") for at in curve["points"]}
        curves[f"fleet_curve_{curve['sites']}"] = {
            "share": [shares.get(units) for units in range(max(shares) + 1)],
            "smallest_fleet": curve["smallest_fleet"],
        }
    params = settings.model_dump(mode="json", include={"site", "fleet", "targets", "travel"})
    params["plan"] = {"simulator": settings.plan.simulator, "seed": settings.plan.seed}
    return Run(name, params, curves, children=children)


def _roster(study: Json, settings: Settings) -> Run:
    """A step of `hours_curve` is a budget, in rising order, and one of `need` an hour."""
    name, keys = f"roster {date.today()}", ("gain", "hours_worked", "crews", "most_on_duty")
    children = _children(study, name, keys)
    curve, need = study["hours_curve"], study["need_by_hour"]
    metrics = {
        "hours_saved": study["hours_saved"],
        "hours_curve": {
            "hours": [point["hours_worked"] for point in curve],
            "share": [point["share"].get("1", {}).get("value") for point in curve],
        },
        "need": {key: [hour[key] for hour in need] for key in ("busy_units", "crews")},
    }
    params = settings.model_dump(mode="json", include={"roster", "fleet", "targets", "limits"})
    return Run(name, params | {"seed": settings.plan.seed}, metrics, children=children)


def _relocation(result: Json, settings: Settings) -> Run:
    """Each start and policy is a child at its best setting, with every setting in `sweep`."""
    name, children = f"relocation {date.today()}", []
    best = {entry["method"]: entry for entry in result["candidates"]}
    for found in result["sweeps"]:
        start = found["start"]
        for method in dict.fromkeys(trial["method"] for trial in found["trials"]):
            trials = [trial for trial in found["trials"] if trial["method"] == method]
            top = max(trials, key=lambda trial: trial["validation_gain"]["value"] or 0)
            top = best[method] if start == "optimised" else top
            metrics = {part: {"per_day": daily} for part, daily in top["per_day"].items()}
            metrics |= {key: top[key] for key in ("gain", "seconds_saved")}
            children.append(
                _child(
                    f"{method} from {start}, {name}",
                    top,
                    start == "optimised" and method == result["method"],
                    top["parameters"],
                    {**metrics, "sweep": _sweep(trials)},
                    {"start": start, "found_by": "search" if start == "optimised" else start},
                )
            )
    sections = {"relocation", "operations", "fleet", "targets", "travel", "jobs"}
    params = settings.model_dump(mode="json", include=sections)
    params |= {"seed": settings.plan.seed, "chosen": result["parameters"]}
    return Run(name, params, children=children)


def _sweep(trials: Sequence[Json]) -> Json:
    return {
        **{key: [trial["parameters"][key] for trial in trials] for key in trials[0]["parameters"]},
        **{key: [t["per_day"]["validation"][key] for t in trials] for key in ("risk", "moves")},
        "mean_min": [trial["validation"]["mean_min"] for trial in trials],
        "gain": [trial["validation_gain"]["value"] for trial in trials],
    }


def realised_run(plan: Json, realised: Json) -> Run:
    """Give what to add to a plan's runs once the planned day's calls are in."""
    baseline = _urgent_share(realised["candidates"].get(plan["baseline"]))

    def run(name: str, kpi: Json) -> Run:
        share = _urgent_share(kpi)
        gain = None if share is None or baseline is None else share - baseline
        metrics = {"realised": _kpi_metrics(kpi), "realised.p1.gain": gain}
        return Run(_name(plan, name), metrics=metrics)

    children = [run(method, kpi) for method, kpi in realised["candidates"].items()]
    return replace(run("plan", realised["realised"]), children=children)


def replaced_run(plan: Json) -> Run:
    """Give what to add once the date is planned again, so that a comparison counts it once."""
    tags, entries = {"latest": False}, [*plan["candidates"], *plan["failed"]]
    children = [Run(_name(plan, entry["method"]), tags=tags) for entry in entries]
    return Run(_name(plan, "plan"), tags=tags, children=children)


def _name(plan: Json, what: str) -> str:
    return f"{plan['date']} {plan['weekday'][:3]} {what}"


def _urgent_share(kpi: Json | None) -> float | None:
    share: float | None = _kpi_metrics(kpi).get("p1", {}).get("on_time_share")
    return share


def _literal(text: str) -> str:
    """MLflow reads a description as Markdown, and a message may hold a station's name."""
    return text.translate({ord(mark): f"\\{mark}" for mark in "\\`*_["} | {ord("<"): "&lt;"})
