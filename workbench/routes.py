"""The addresses that the page calls. Each takes JSON, and answers bad input with a message."""

import mimetypes
import threading
from collections.abc import Callable
from typing import Any

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from emsplan.errors import EmsplanError
from emsplan.progress import log
from emsplan.workbench.session import PageRequest, Session

_MOST_BYTES = 20_000_000


def application(session: Session) -> Starlette:
    # Windows' registry may call these plain text, which a browser then refuses to use.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    lock = threading.Lock()  # the session's caches serve one request at a time

    def make_route(path: str, act: Callable[[PageRequest], dict[str, Any]]) -> Route:
        def answer(body: bytes) -> Response:
            try:
                request = PageRequest.model_validate_json(body)
            except ValidationError:
                return _error_response("The workbench cannot read that request. Reload the page.")
            try:
                with lock:
                    return JSONResponse(act(request))
            except EmsplanError as error:
                return _error_response(str(error))
            except OSError as error:
                where, cause = error.filename or "a file", error.strerror or error
                return _error_response(
                    f"Cannot use {where}: {cause}. Put that right and try again."
                )
            except Exception:
                log.exception("The workbench could not answer %s", path)
                return _error_response(
                    "That failed inside emsplan. The terminal has the details.", 500
                )

        async def endpoint(request: Request) -> Response:
            # A form on another site cannot send this type.
            if request.headers.get("content-type", "").partition(";")[0] != "application/json":
                return _error_response("Send the request as application/json.", 415)
            body = bytearray()
            async for chunk in request.stream():
                body += chunk
                if len(body) > _MOST_BYTES:
                    return _error_response("That scenario is too large for the workbench.", 413)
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


def _error_response(message: str, status: int = 400) -> Response:
    return JSONResponse({"error": message}, status)
