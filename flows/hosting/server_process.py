"""The program of a web server that emsplan starts: Prefect's or MLflow's, on loopback.

It prints its port and then serves until its parent ends, even by kill -9, so no server is ever
left behind.
"""

import errno
import os
import socket
import sys
from functools import partial
from pathlib import Path
from typing import Any

from emsplan.flows.hosting.processes import end_with_parent, lasting_objects

_FLUSH_S: Any = 0.25
_USED_BY_A_RUN = ("/csrf-token", "/flows", "/flow_runs", "/task_runs", "/logs", "/events", "/admin")


def main(kind: str, port: str, *arguments: str) -> None:
    end_with_parent()
    try:
        listener = socket.create_server(("127.0.0.1", int(port)))
    except OSError as error:
        said = ascii(str(error.strerror).partition(" (while")[0])[1:-1]
        print("it is in use" if error.errno == errno.EADDRINUSE else said, flush=True)
        os._exit(1)
    # asyncio sets this only on sockets of its own. Without it each answer waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    print(listener.getsockname()[1], flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads the pipe from here on
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    try:
        with lasting_objects():
            import uvicorn

            app = _prefect(url, *arguments) if kind == "prefect" else _mlflow(*arguments)
        uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
    except Exception:
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(1)  # a normal exit would wait for the libraries' threads


def _prefect(url: str, home: str, role: str) -> Any:
    from sqlalchemy import URL

    database = Path(home) / "prefect.db"
    address = URL.create("sqlite+aiosqlite", database=str(database))  # a folder may hold ? or %
    os.environ |= {
        "PREFECT_HOME": home,
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": address.render_as_string(),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(Path(home) / "ui"),
        "PREFECT_SERVER_UI_ENABLED": str(role == "serve"),
        "PREFECT_SERVER_UI_API_URL": "/api",
        # Otherwise any page open in the user's browser could call this API.
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url,
        "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",  # it imports every plug-in
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    }
    if role != "serve":
        # Only a serving server prunes events, and only it has a use for them.
        for name in ("EVENT_PERSISTER", "TRIGGERS"):
            os.environ[f"PREFECT_SERVER_SERVICES_{name}_ENABLED"] = "false"
    from prefect.server.api import server

    _migrate(database)
    _record_tasks_in_batches()
    # FastAPI prepares each router that a request passes on the way to its own.
    routers = sorted(server.API_ROUTERS, key=lambda router: router.prefix not in _USED_BY_A_RUN)
    vars(server)["API_ROUTERS"] = routers
    return server.create_app(ephemeral=role != "serve")


def _record_tasks_in_batches() -> None:
    """Each write searches the whole table of task runs, and Prefect would make three a task.

    Its own setting for batches counts in whole seconds, which every run would wait out at its end.
    """
    from prefect.server.services import task_run_recorder

    consumer = partial(task_run_recorder.consumer, write_batch_size=200, flush_every=_FLUSH_S)
    vars(task_run_recorder)["consumer"] = lambda **_: consumer()


def _migrate(database: Path) -> None:
    """Migrations cut short leave a database that never opens, so they run beside a way back."""
    import sqlite3
    from contextlib import closing

    import anyio.to_thread
    import prefect

    done, before = database.with_name("migrated"), database.with_name("before-migration.db")
    if database.exists() and done.exists() and done.read_text() == prefect.__version__:
        return
    from prefect.server.database.alembic_commands import alembic_upgrade

    done.unlink(missing_ok=True)
    if not before.exists():
        draft = before.with_suffix(".part")
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("VACUUM INTO ?", (str(draft),))
        draft.replace(before)
    else:
        for file in database.parent.glob("prefect.db*"):
            file.unlink()
        database.write_bytes(before.read_bytes())
    anyio.run(lambda: anyio.to_thread.run_sync(alembic_upgrade))
    before.unlink()
    done.write_text(prefect.__version__)


def _mlflow(artifacts: str) -> Any:
    from mlflow.server import constants

    store = os.environ.pop("MLFLOW_TRACKING_URI")  # not an argument, as it may hold a password
    os.environ |= {
        constants.BACKEND_STORE_URI_ENV_VAR: store,
        constants.REGISTRY_STORE_URI_ENV_VAR: store,
        constants.ARTIFACT_ROOT_ENV_VAR: artifacts,
    }
    from mlflow.server.fastapi_app import app
    from starlette.responses import Response

    async def without_assistant(scope: Any, receive: Any, send: Any) -> None:
        """MLflow's assistant would send runs to a language model, and run commands for it."""
        refused = "/mlflow/assistant" in scope.get("path", "")
        await (Response(status_code=404) if refused else app)(scope, receive, send)

    return without_assistant


if __name__ == "__main__":
    main(*sys.argv[1:])
