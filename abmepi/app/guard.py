"""What stands between the browser and Solara: it keeps other sites out, and serves the scripts from the disk."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

App = Callable[[Any, Any, Any], Awaitable[None]]  # ASGI's scope, receive and send

_ASSETS_URL = "/_solara/cdn/"
_LOOPBACK_NAMES = ("127.0.0.1", "localhost")
# These also hold where a browser does not say which site a request is from.
_NO_EMBEDDING = [
    (b"content-security-policy", b"frame-ancestors 'none'"),
    (b"x-frame-options", b"DENY"),
    (b"cross-origin-resource-policy", b"same-origin"),
]


def _is_ours(headers: dict[str, str]) -> bool:
    """Return whether a request is from the page or the user. Another site, open in the browser, can reach loopback."""
    host = headers.get("host", "")
    return (
        host.split(":")[0] in _LOOPBACK_NAMES
        and headers.get("origin") in (None, f"http://{host}")
        # A frame, an image or a link sends no Origin. "none" is an address that the user opened.
        and headers.get("sec-fetch-site") in (None, "none", "same-origin")
    )


def _could_escape(path: str) -> bool:
    """Return whether a URL's path could name a file outside a folder, or on Windows a drive or a network share."""
    return ".." in path.split("/") or any(mark in path for mark in "\\:\0")


def guarded(app: App, assets: Path) -> App:
    """Wrap the app so that it refuses other sites, and is never asked for a script, which it might fetch."""
    from starlette.responses import FileResponse, PlainTextResponse

    # A request only picks from this list, so no path is ever made from its text.
    scripts = {_ASSETS_URL + file.relative_to(assets).as_posix(): file for file in assets.rglob("*") if file.is_file()}

    async def guard(scope: Any, receive: Any, send: Any) -> None:
        async def send_unembeddable(message: Any) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message.get("headers", []), *_NO_EMBEDDING]}
            await send(message)

        headers = {key.decode("latin-1"): value.decode("latin-1") for key, value in scope.get("headers", [])}
        path = scope.get("path", "")
        answer: App
        if scope["type"] == "lifespan":
            answer = app
        elif not _is_ours(headers):
            answer = PlainTextResponse("Type this page's address, at 127.0.0.1, into the address bar.", 403)
        elif path in scripts:
            answer = FileResponse(scripts[path])
        elif path.startswith(_ASSETS_URL) or _could_escape(path):
            answer = PlainTextResponse("Not installed.", 404)
        else:
            answer = app
        if scope["type"] == "websocket" and answer is not app:
            await send({"type": "websocket.close", "code": 1008})
        else:
            await answer(scope, receive, send_unembeddable)

    return guard
