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
from emsplan.workbench.messages import Asked
from emsplan.workbench.session import Session

_MOST_BYTES = 20_000_000


def application(session: Session) -> Starlette:
    # Windows' registry may call these plain text, which a browser then refuses to use.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    turn = threading.Lock()  # the session's caches serve one request at a time

    def posted(path: str, act: Callable[[Asked], dict[str, Any]]) -> Route:
        def answer(body: bytes) -> Response:
            try:
                asked = Asked.model_validate_json(body)
            except ValidationError:
                return _fault("The workbench cannot read that request. Reload the page.")
            try:
                with turn:
                    return JSONResponse(act(asked))
            except EmsplanError as error:
                return _fault(str(error))
            except OSError as error:
                where, cause = error.filename or "a file", error.strerror or error
                return _fault(f"Cannot use {where}: {cause}. Put that right and try again.")
            except Exception:
                log.exception("The workbench could not answer %s", path)
                return _fault("That failed inside emsplan. The terminal has the details.", 500)

        async def endpoint(request: Request) -> Response:
            # A form on another site cannot send this type.
            if request.headers.get("content-type", "").partition(";")[0] != "application/json":
                return _fault("Send the request as application/json.", 415)
            body = bytearray()
            async for chunk in request.stream():
                body += chunk
                if len(body) > _MOST_BYTES:
                    return _fault("That scenario is too large for the workbench.", 413)
            return await run_in_threadpool(answer, bytes(body))

        return Route(path, endpoint, methods=["POST"])

    return Starlette(
        routes=[
            Route("/", lambda _: HTMLResponse(session.page())),
            Route("/ground", lambda _: JSONResponse(session.ground.drawing)),
            posted("/view", session.view),
            posted("/save", session.save),
            posted("/put-away", session.put_away),
            posted("/side-by-side", session.side_by_side),
            posted("/roster", session.roster),
            posted("/playback", session.playback),
            Mount("/static", StaticFiles(packages=[("emsplan.workbench", "static")])),
        ]
    )


def _fault(message: str, status: int = 400) -> Response:
    return JSONResponse({"error": message}, status)
