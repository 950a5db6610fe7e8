"""The program that `emsplan serve` starts to carry out its runs and to watch the input files.

It prints a line once the deployments stand. Each run gets a process of its own, from Prefect's
runner, so a crash or a leak in one never reaches the next. prefect.yaml has the same deployments
for a team's own Prefect.
"""

import asyncio
import os
import re
import sys
import time
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import httpx
from prefect import Flow
from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.settings import get_current_settings
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from emsplan.errors import EmsplanError
from emsplan.flows.hosting.launch import reaching_prefect
from emsplan.flows.hosting.processes import end_with_parent
from emsplan.flows.plan import plan
from emsplan.flows.refresh import refresh
from emsplan.ingest.store.refresh import hash_inputs
from emsplan.service import Service
from emsplan.tasks.ingest import CALLS_CHANGED
from emsplan.wording import printable

_TICK_S = 1.0
_NAMES = ("daily-plan", "refresh", "plan-on-new-data")
_TAG = "emsplan-service-"


async def serve(service: Service) -> None:
    runner = Runner("emsplan", query_seconds=_TICK_S, prefetch_seconds=0, limit=1)
    async with get_client() as client:
        prefix = await claim_names(client, service)
        wanted = deployments(service, prefix)
        ids = {name: await runner.aadd_deployment(each) for name, each in wanted.items()}
        for deployment in ids.values():
            await requeue(client, deployment)
        print("ready", flush=True)
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on
        async with asyncio.TaskGroup() as group:
            group.create_task(runner.start())
            group.create_task(_watch(client, service, prefix, ids["refresh"]))
            group.create_task(_report_failures(client, ids))


async def _watch(client: PrefectClient, service: Service, prefix: str, deployment: UUID) -> None:
    """Ask for a refresh when the files change. The refresh waits for them to rest."""
    seen, complaint = None, ""
    while True:
        try:
            latest = Service.open(service.folder)
            if _schedule(latest) != _schedule(service):
                for changed in deployments(latest, prefix).values():
                    await changed.aapply()
                _say(f"Now planning daily at {_schedule(latest)}")
            service, signature = latest, hash_inputs(latest)
            if signature != seen:
                # One that has not started yet will see this change too.
                if not await _due_runs(client, deployment, "SCHEDULED", "PENDING"):
                    await client.create_flow_run_from_deployment(deployment)
                seen = signature
            complaint = ""
        except (EmsplanError, OSError, httpx.HTTPError) as error:  # a file half saved, say
            if str(error) != complaint:
                _say(complaint := str(error))
        await asyncio.sleep(_TICK_S)


async def _report_failures(client: PrefectClient, ids: dict[str, UUID]) -> None:
    told: set[UUID] | None = None
    while True:
        try:
            failed = {
                run.id: f"{name} failed: {_cause(run)}"
                for name, deployment in ids.items()
                for run in await _due_runs(client, deployment, "FAILED", "CRASHED")
            }
            for run_id in set() if told is None else failed.keys() - told:
                _say(failed[run_id])
            told = set(failed)
        except httpx.HTTPError:
            pass  # the watcher or the runner reports a server that stays away
        await asyncio.sleep(3 * _TICK_S)


def _cause(run: FlowRun) -> str:
    message = run.state.message if run.state and run.state.message else "see the Prefect UI"
    return message.removeprefix("Flow run encountered an exception: ")


def _schedule(service: Service) -> str:
    return f"{service.settings.run.daily_at} {service.settings.timezone}"


def _say(text: str) -> None:
    print(time.strftime("%Y-%m-%d %H:%M:%S"), printable(text), file=sys.stderr, flush=True)


async def claim_names(client: PrefectClient, service: Service) -> str:
    """Choose the prefix of the service's deployments, as several services may share a server.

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
        "refresh": (refresh, {}, {}),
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


async def _due_runs(client: PrefectClient, deployment: UUID, *states: str) -> list[FlowRun]:
    """List the deployment's latest runs that are in these states, and whose time has come."""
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
    missed = await _due_runs(client, deployment, "SCHEDULED")
    cut_off = await _due_runs(client, deployment, "PENDING", "RUNNING", "CANCELLING")
    message = "emsplan serve was down. A new run takes this one's place."
    for runs, state in ((missed, Cancelled), (cut_off, Crashed)):
        for run in runs:
            await client.set_flow_run_state(run.id, state(message=message), force=True)
    if missed or cut_off:
        await client.create_flow_run_from_deployment(deployment)


if __name__ == "__main__":
    end_with_parent()
    try:
        with reaching_prefect(None):
            asyncio.run(serve(Service.open(sys.argv[1])))
    except EmsplanError as error:
        print(f"emsplan: {printable(error)}", file=sys.stderr)
        sys.exit(error.exit_code)
