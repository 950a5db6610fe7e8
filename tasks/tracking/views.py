"""Saved views of MLflow's runs table, which shows no metric until it is told to."""

import json
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlflow import MlflowClient

_SHARES = [f"{part}.p1.on_time_share" for part in ("validation", "test", "realised")]
_METRICS = [*_SHARES, "test.p1.gain", "test.p1.gain_low", "test.p1.gain_high", "solver.seconds"]
_LATEST_METHODS = "tags.kind = 'method' and tags.latest = 'true'"
_DAY_VIEW = "last-plan"


def save_views(client: "MlflowClient", experiment: str, plan: Mapping[str, Any] | None) -> None:
    """Add the views that the experiment lacks. One that the user has changed stays so.

    With a plan, each of its methods gets a view across days, and one view moves on to its day.
    """
    views = {"plans": _table("method"), "methods": _methods("")}
    if plan:
        views[_DAY_VIEW] = _methods(f" and tags.date = '{plan['date']}'")
        views |= {_view_of(m): _methods(f" and tags.method = '{m}'") for m in _methods_of(plan)}
    saved = client.get_experiment(experiment).tags
    for name, state in views.items():
        if (tag := f"mlflow.sharedViewState.{name}") not in saved or name == _DAY_VIEW:
            view = {"name": name, "createdAt": int(time.time() * 1000), "state": json.dumps(state)}
            client.set_experiment_tag(experiment, tag, json.dumps(view))


def runs_link(url: str, experiment: str) -> str:
    # With no workflowType a new browser lands on an empty overview of another product.
    query = "workflowType=machine_learning&viewStateShareKey=plans"
    return f"{url}/#/experiments/{experiment}/runs?{query}"


def comparison_links(runs: str, plan: Mapping[str, Any] | None) -> dict[str, str]:
    """Link to each of the plan's views, by its title. `runs` is the link to the runs table."""
    if not plan:
        return {}
    views = {f"All methods of {plan['date']}": _DAY_VIEW}
    views |= {f"{method} across days": _view_of(method) for method in _methods_of(plan)}
    return {title: runs.removesuffix("plans") + view for title, view in views.items()}


def _methods_of(plan: Mapping[str, Any]) -> list[str]:
    return [entry["method"] for entry in plan["candidates"]]


def _view_of(method: str) -> str:
    return f"method-{method}"


def _methods(condition: str) -> dict[str, Any]:
    # Only a table that is not sorted by creation lists children without their parents.
    order = {"searchFilter": _LATEST_METHODS + condition, "orderByKey": "attributes.`run_name`"}
    return _table("chosen") | order


def _table(tag: str) -> dict[str, Any]:
    columns = [f"tags.`{tag}`", *(f"metrics.`{key}`" for key in _METRICS)]
    return {
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": {f"metrics.`{key}`": 200 for key in _SHARES},
    }
