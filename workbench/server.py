"""The workbench's server: on loopback, and for its own page alone."""

import mimetypes
import socket
import threading
from collections.abc import Callable
from typing import Any, Self

import uvicorn
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from emsplan.errors import EmsplanError, InputError
from emsplan.progress import STEP_THREAD, log
from emsplan.service import Service
from emsplan.workbench.session import PageRequest, Session

_LOOPBACK = "127.0.0.1"
_MOST_BYTES = 20_000_000
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Workbench:
    """It serves at `url`, from a thread, until it is closed."""

    def __init__(self, service: Service, port: int = 0) -> None:
        try:
            listener = socket.create_server((_LOOPBACK, port))
        except (OSError, OverflowError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise InputError(f"Cannot use port {port}: {cause}. Give another, or none.") from None
        try:
            session = Session(service)
        except BaseException:
            listener.close()
            raise
        port = listener.getsockname()[1]
        self.url = f"http://{_LOOPBACK}:{port}/"
        config = uvicorn.Config(
            _OwnPageOnly(_make_application(session), port),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()
        # No daemon, since Python can abort if it exits in the middle of compiling.
        threading.Thread(target=session.warm_up, name=STEP_THREAD, daemon=False).start()

    def wait(self) -> None:
        while self._thread.is_alive():  # on Windows, Ctrl-C does not end a wait with no limit
            self._thread.join(0.5)

    def close(self) -> None:
        self._server.should_exit = True
        self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Workbench at {self.url}>"


class _OwnPageOnly:
    """It refuses other sites' pages, which can reach loopback directly or by DNS rebinding."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        ports = (f":{port}", "") if port == 80 else (f":{port}",)
        self._app = app
        self._hosts = {name + end for name in (_LOOPBACK, "localhost") for end in ports}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        own = host in self._hosts and set(headers.getlist("origin")) <= {f"http://{host}"}
        refusal = PlainTextResponse("Open the address that `emsplan explore` printed.", 403)
        await (self._app if own else refusal)(scope, receive, with_headers)


def _make_application(session: Session) -> Starlette:
    """Route the page's requests. Each takes JSON, and answers bad input with a message."""
    # Windows' registry may call these plain text, which a browser then refuses to use.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    lock = threading.Lock()  # the session's caches serve one request at a time

    def make_route(path: str, act: Callable[[PageRequest], dict[str, Any]]) -> Route:
        def answer(body: bytes) -> Response:
            try:
                request = PageRequest.model_validate_json(body)
            except ValidationError:
                return _refuse("The workbench cannot read that request. Reload the page.")
            try:
                with lock:
                    return JSONResponse(act(request))
            except EmsplanError as error:
                return _refuse(str(error))
            except OSError as error:
                where, cause = error.filename or "a file", error.strerror or error
                return _refuse(f"Cannot use {where}: {cause}. Put that right and try again.")
            except Exception:
                log.exception("The workbench could not answer %s", path)
                return _refuse("That failed inside emsplan. The terminal has the details.", 500)

        async def endpoint(request: Request) -> Response:
            # A form on another site cannot send this type.
            if request.headers.get("content-type", "").partition(";")[0] != "application/json":
                return _refuse("Send the request as application/json.", 415)
            body = bytearray()
            async for chunk in request.stream():
                body += chunk
                if len(body) > _MOST_BYTES:
                    return _refuse("That scenario is too large for the workbench.", 413)
            return await run_in_threadpool(answer, bytes(body))

        return Route(path, endpoint, methods=["POST"])

    return Starlette(
        routes=[
            Route("/", lambda _: HTMLResponse(session.page())),
            Route("/ground", lambda _: JSONResponse(session.base_map.drawing)),
            make_route("/view", session.view),
            make_route("/save", session.save),
            make_route("/put-away", session.put_away),
            make_route("/side-by-side", session.side_by_side),
            make_route("/roster", session.roster),
            make_route("/playback", session.playback),
            Mount("/static", StaticFiles(packages=[("emsplan.workbench", "static")])),
        ]
    )


def _refuse(message: str, status: int = 400) -> Response:
    return JSONResponse({"error": message}, status)
