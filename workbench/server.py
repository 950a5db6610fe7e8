"""The workbench's server: on loopback, and for its own page alone."""

import socket
import threading
from typing import Self

import uvicorn
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from emsplan.errors import InputError
from emsplan.progress import STEP_THREAD
from emsplan.service import Service
from emsplan.workbench.routes import application
from emsplan.workbench.session import Session

_LOOPBACK = "127.0.0.1"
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
            _OwnPageOnly(application(session), port),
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
    """Refuses other sites' pages, which can reach loopback directly or by DNS rebinding."""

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
