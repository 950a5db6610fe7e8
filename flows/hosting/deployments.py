"""The deployments of `emsplan serve`. prefect.yaml has the same for a team's own Prefect."""

import re
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect import Flow
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from emsplan.flows.plan import plan
from emsplan.flows.refresh import refresh
from emsplan.service import Service
from emsplan.tasks.ingest import CALLS_CHANGED

REFRESH = "refresh"
_NAMES = ("daily-plan", REFRESH, "plan-on-new-data")
_TAG = "emsplan-service-"


async def claim_names(client: PrefectClient, service: Service) -> str:
    """The prefix of the service's deployments, as several services may share a server.

    Its deployments under any other name are deleted, or their schedules would go on.
    """
    embedded = get_current_settings().home == service.state / "prefect"
    flows = FlowFilter.model_validate({"name": {"any_": [plan.name, refresh.name]}})
    found: list[DeploymentResponse] = []
    while page := await client.read_deployments(flow_filter=flows, offset=len(found)):
        found += page

    def is_ours(deployment: DeploymentResponse) -> bool:
        endings = tuple(f"-{name}" for name in _NAMES)
        if deployment.work_pool_name or not deployment.name.endswith(endings):
            return False  # the user's own
        if embedded or _tag(service) in deployment.tags:
            return True
        # One from before they were tagged is known by its folder.
        tagged = any(tag.startswith(_TAG) for tag in deployment.tags)
        return not tagged and deployment.parameters.get("folder") == str(service.folder)

    def names(prefix: str) -> set[str]:
        return {f"{prefix}-{name}" for name in _NAMES}

    prefix = re.sub(r"\W", "-", service.identity.name)
    unique = f"{prefix}-{service.identity.id[:6]}"
    if any(each.name in names(unique if is_ours(each) else prefix) for each in found):
        prefix = unique
    for stale in filter(is_ours, found):
        if stale.name not in names(prefix):
            await client.delete_deployment(stale.id)
    return prefix


def deployments(service: Service, prefix: str) -> dict[str, RunnerDeployment]:
    folder, settings = str(service.folder), service.settings
    hour, minute = map(int, settings.run.daily_at.split(":"))
    daily = Cron(f"{minute} {hour} * * *", timezone=settings.timezone, slug="daily")
    changed = DeploymentEventTrigger(expect={CALLS_CHANGED}, match={"emsplan.folder": folder})
    recipes: dict[str, tuple[Flow[..., Any], dict[str, str], dict[str, Any]]] = {
        "daily-plan": (plan, {"date": "today"}, {"schedule": daily}),
        REFRESH: (refresh, {}, {}),
        "plan-on-new-data": (plan, {}, {"triggers": [changed]}),
    }
    return {
        name: RunnerDeployment.from_flow(
            flow,
            f"{prefix}-{name}",
            parameters={"folder": folder, **parameters},
            tags=[_tag(service)],
            entrypoint_type=EntrypointType.MODULE_PATH,
            **when,
        )
        for name, (flow, parameters, when) in recipes.items()
    }


def _tag(service: Service) -> str:
    return f"{_TAG}{service.identity.id}"


async def due_runs(client: PrefectClient, deployment: UUID, *states: str) -> list[FlowRun]:
    """The deployment's latest runs that are in these states, and whose time has come."""
    wanted = {
        "deployment_id": {"any_": [deployment]},
        "state": {"type": {"any_": states}},
        "expected_start_time": {"before_": datetime.now(UTC)},
    }
    return await client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(wanted),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        limit=50,
    )


async def requeue(client: PrefectClient, deployment: UUID) -> None:
    """One new run stands in for all that were missed or cut off while `serve` was down."""
    missed = await due_runs(client, deployment, "SCHEDULED")
    cut_off = await due_runs(client, deployment, "PENDING", "RUNNING", "CANCELLING")
    message = "emsplan serve was down. A new run takes this one's place."
    for runs, state in ((missed, Cancelled), (cut_off, Crashed)):
        for run in runs:
            await client.set_flow_run_state(run.id, state(message=message), force=True)
    if missed or cut_off:
        await client.create_flow_run_from_deployment(deployment)
