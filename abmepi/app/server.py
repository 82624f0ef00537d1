"""The page's server: on loopback only, with no telemetry and no use of the network."""

from __future__ import annotations

import asyncio
import errno
import gc
import importlib.metadata
import importlib.util
import os
import socket
import threading
import warnings
import webbrowser
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abmepi.app.guard import App, guarded
from abmepi.app.settings import Settings, Setup, check
from abmepi.base.errors import InputError
from abmepi.base.user_models import Model
from abmepi.jit.progress import compile_status
from abmepi.scenario import Scenario, builtin_names, load

if TYPE_CHECKING:
    from abmepi.app.live import LiveModel

_opened: list[Settings] = []
_prepared: list[Future[LiveModel]] = []


def scenarios() -> dict[str, Scenario]:
    """Return the scenarios that the page offers: the one that was opened, its variants, and the built-in ones."""
    opened, model = initial_settings().base, initial_settings().model
    variants = (opened.variant(name).replace(source=f"{opened.source}: {name}") for name in opened.variants)
    given = {scenario.source: scenario for scenario in (opened, *variants)}
    if model is not None:
        return given  # a model's own code is written for its scenario
    return given | {name: load(name) for name in builtin_names() if name not in given}


def initial_settings() -> Settings:
    """Return the settings that every new tab starts with."""
    return _opened[0]


def _prepare(setup: Setup) -> LiveModel:
    """Import the page and make the first tab's model. This runs in the background."""
    importlib.import_module("abmepi.app.page")
    from abmepi.app.live import LiveModel

    gc.freeze()  # the modules are never freed, and every garbage collection would otherwise scan them
    return LiveModel(setup, lambda: 0.0)


def initial_model(seconds_per_step: Callable[[], float]) -> LiveModel:
    """Return a new tab's model. The first tab's is made in advance, while the browser loads its scripts."""
    from abmepi.app.live import LiveModel

    try:
        model = _prepared.pop().result()
    except IndexError:
        return LiveModel(check(initial_settings()), seconds_per_step)
    model.seconds_per_step = seconds_per_step
    return model


def serve(scenario: Scenario, model: Model | None, port: int, *, open_browser: bool) -> None:
    """Serve the page until the process is stopped. Port 0 takes any that is free."""
    assets = _assets_folder()
    listener = _listen(port)
    _opened[:] = [Settings.starting_from(scenario, model)]
    setup = check(initial_settings())
    if model is not None:
        from abmepi.abm.factories import make_model

        make_model(model, setup.scenario, setup.seed, 0, line_list=False)  # so that an error shows here, at once
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    # Solara reads these when it is imported.
    os.environ.update(
        SOLARA_APP="abmepi.app.entry",
        SOLARA_MODE="production",
        SOLARA_CHECK_HOOKS="off",  # it parses the source of every component, which takes seconds
        SOLARA_TELEMETRY_MIXPANEL_ENABLE="false",
        SOLARA_ASSETS_PROXY="true",
        SOLARA_ASSETS_PROXY_CACHE_DIR=str(assets),
        SOLARA_ASSETS_EXTRA_LOCATIONS="abmepi.app.assets",
        SOLARA_ASSETS_FONTAWESOME_ENABLED="false",
        SOLARA_THEME_SHOW_BANNER="false",
        SOLARA_THEME_LOADER="plain",
        SOLARA_THEME_TITLE="abmepi",
        SOLARA_KERNEL_CULL_TIMEOUT="15m",
    )
    warnings.filterwarnings("ignore", "Cookies with samesite=none")  # it is about embedding the page in another
    import uvicorn
    from solara.server.starlette import app

    print(f"The visualiser is at {url}. Press Ctrl-C to stop it.", flush=True)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    config = uvicorn.Config(guarded(_when_prepared(app), assets), log_level="warning")
    # Off the main thread, uvicorn leaves Ctrl-C to the caller.
    thread = threading.Thread(target=uvicorn.Server(config).run, args=[[listener]], daemon=True)
    _prepared.append(ThreadPoolExecutor(1).submit(_prepare, setup))
    thread.start()
    while thread.is_alive():
        thread.join(0.2)


def _assets_folder() -> Path:
    """Return the folder of Solara's installed scripts, or raise an InputError if the `viz` extra is missing."""
    try:
        files = importlib.metadata.files("solara-assets") or []
    except importlib.metadata.PackageNotFoundError:
        files = []
    script = next((file for file in files if file.name == "require.js" and "cdn" in file.parts), None)
    if script is None or not all(map(importlib.util.find_spec, ("solara", "altair"))):
        raise InputError('the visualiser needs the "viz" extra. In the clone, run `make view` or pip install ".[viz]".')
    return Path(str(script.locate())).resolve().parent.parent


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        reason = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({os.strerror(error.errno or 0)})"
        raise InputError(f"port {port} {reason}. Choose another with --port, or --port 0 for any free one.") from None


def _when_prepared(app: App) -> App:
    """Wrap the ASGI app so that sessions wait for the page to be imported, and answers are not compressed.

    It answers /compiling itself, for assets/custom.js.
    """

    async def answer(scope: Any, receive: Any, send: Any) -> None:
        if scope["type"] == "http" and scope.get("path") == "/compiling":
            from starlette.responses import PlainTextResponse

            await PlainTextResponse(compile_status(), headers={"cache-control": "no-store"})(scope, receive, send)
            return
        if scope["type"] == "websocket":
            # A session looks into sys.modules, and fails on a module that is still being imported.
            await asyncio.to_thread(wait, _prepared[:])
        # Compressing only slows it down on loopback.
        plain = [header for header in scope.get("headers", []) if header[0] != b"accept-encoding"]
        await app({**scope, "headers": plain}, receive, send)

    return answer
