"""The server, which only this computer can reach."""

import signal
import socket
import sys
import tempfile
import webbrowser
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.responses import HTMLResponse
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket

from glmm_pb.app.markup import page
from glmm_pb.app.request import Upload
from glmm_pb.app.server.guard import Guard
from glmm_pb.app.tab import Tab
from glmm_pb.app.workers import Workers
from glmm_pb.data.formats.sources import content_of
from glmm_pb.studies.checks import MAX_BYTES
from glmm_pb.support.errors import InputError

_LOOPBACK = "127.0.0.1"


def _listen(port: int | None) -> socket.socket:
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"--port {port} is not a port. Give a number from 1024 to 65535.")
    try:
        return socket.create_server((_LOOPBACK, port or 0))
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Give another, or leave --port out."
        ) from None


def _stop_as_for_ctrl_c() -> None:
    """Let a kill or a closed terminal end the server as Ctrl-C does, so that it cleans up."""

    def stop(number: int, frame: Any) -> None:
        # While uvicorn runs, its own handler shuts it down in good order.
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(number, frame)

    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        # Under nohup the signal is ignored, and must stay so.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), stop)


def serve(file: str | None, port: int | None, *, browser: bool) -> None:
    """Serve the page until interrupted. Every tab starts with `file`, if there is one."""
    first = None if file is None else Upload(*content_of(file))
    _stop_as_for_ctrl_c()
    with (
        suppress(KeyboardInterrupt),
        _listen(port) as listener,
        tempfile.TemporaryDirectory(prefix="glmm-pb-app-") as folder,
        Workers(folder) as workers,
    ):
        port = listener.getsockname()[1]
        tab = partial(Tab, workers, first, {})

        async def talk(socket: WebSocket) -> None:
            await tab(socket).serve()

        routes = [
            Route("/", lambda _: HTMLResponse(page())),
            WebSocketRoute("/websocket/", talk),
            Mount("/static", StaticFiles(directory=Path(__file__).parents[1] / "static")),
        ]
        # A file comes over the socket in base 64, and so is never written to disk.
        config = uvicorn.Config(
            Guard(Starlette(routes=routes), port),
            log_level="warning",
            ws_max_size=2 * MAX_BYTES,
            timeout_graceful_shutdown=2,
        )
        address = f"http://{_LOOPBACK}:{port}/"
        print(f"The page is at {address}\nPress Ctrl-C to stop.", file=sys.__stdout__, flush=True)
        if browser and not webbrowser.open(address):
            print("No browser could be started, so open that address yourself.", file=sys.stderr)
        uvicorn.Server(config).run([listener])
