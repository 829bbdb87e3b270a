"""Keeps other sites away from the page, and the page away from them."""

from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

Message = MutableMapping[str, Any]
Send = Callable[[Message], Awaitable[None]]

_REFUSAL = b"This page answers only at the address that the command printed."


class Guard:
    """An ASGI layer that refuses other hosts and origins, and forbids loading from outside.

    Listening on loopback is not enough: a site can point its own name at 127.0.0.1, or open a
    socket to it.
    """

    def __init__(self, app: Callable[..., Awaitable[None]], port: int) -> None:
        self._app = app
        self._hosts = [f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")]
        sockets = " ".join(f"ws://{host}" for host in self._hosts)
        policy = (
            "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
            f"img-src data:; connect-src {sockets}; frame-ancestors 'none'; base-uri 'none'; "
            "form-action 'none'"
        )
        self._headers = [
            (b"content-security-policy", policy.encode()),
            (b"cache-control", b"no-store"),
            (b"referrer-policy", b"no-referrer"),
            (b"x-content-type-options", b"nosniff"),
        ]

    def _admits(self, scope: Message) -> bool:
        headers = {name: value.decode("latin-1") for name, value in scope["headers"]}
        host = headers.get(b"host")
        # Browsers name the origin of every socket, but not of a page that was typed in.
        usual = f"http://{host}" if scope["type"] == "http" else None
        # A link or a frame on another site sends no origin, but the browser says where it began.
        from_here = headers.get(b"sec-fetch-site", "none") in ("none", "same-origin")
        referred = headers.get(b"referer", f"http://{host}/").startswith(f"http://{host}/")
        if not (from_here and referred):
            return False
        return host in self._hosts and headers.get(b"origin", usual) == f"http://{host}"

    async def __call__(self, scope: Message, receive: Any, send: Send) -> None:
        """Pass a request on, or refuse it."""

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *self._headers]
            await send(message)

        if scope["type"] == "lifespan" or self._admits(scope):
            await self._app(scope, receive, send_guarded)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            plain = [(b"content-type", b"text/plain")]
            await send_guarded({"type": "http.response.start", "status": 403, "headers": plain})
            await send({"type": "http.response.body", "body": _REFUSAL})
