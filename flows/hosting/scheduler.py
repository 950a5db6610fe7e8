"""The program that `emsplan serve` starts to carry out its runs and to watch the input files.

It prints a line once the deployments stand. Each run gets a process of its own, from Prefect's
runner, so a crash or a leak in one never reaches the next.
"""

import asyncio
import os
import sys
import time
from uuid import UUID

import httpx
from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas.objects import FlowRun
from prefect.runner import Runner

from emsplan.errors import EmsplanError
from emsplan.flows.hosting.deployments import REFRESH, claim_names, deployments, due_runs, requeue
from emsplan.flows.hosting.launch import reaching_prefect
from emsplan.flows.hosting.processes import end_with_parent
from emsplan.ingest.store.refresh import hash_inputs
from emsplan.service import Service
from emsplan.wording import printable

_TICK_S = 1.0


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
            group.create_task(_watch(client, service, prefix, ids[REFRESH]))
            group.create_task(_report_failures(client, ids))


async def _watch(client: PrefectClient, service: Service, prefix: str, refresh: UUID) -> None:
    """Ask for a refresh when the files change. The refresh waits for them to rest."""
    seen, complaint = None, ""
    while True:
        try:
            latest = Service.open(service.folder)
            if _schedule(latest) != _schedule(service):
                for deployment in deployments(latest, prefix).values():
                    await deployment.aapply()
                _say(f"Now planning daily at {_schedule(latest)}")
            service, signature = latest, hash_inputs(latest)
            if signature != seen:
                # One that has not started yet will see this change too.
                if not await due_runs(client, refresh, "SCHEDULED", "PENDING"):
                    await client.create_flow_run_from_deployment(refresh)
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
                for run in await due_runs(client, deployment, "FAILED", "CRASHED")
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


if __name__ == "__main__":
    end_with_parent()
    try:
        with reaching_prefect(None):
            asyncio.run(serve(Service.open(sys.argv[1])))
    except EmsplanError as error:
        print(f"emsplan: {printable(error)}", file=sys.stderr)
        sys.exit(error.exit_code)
