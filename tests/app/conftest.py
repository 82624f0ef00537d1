import importlib.util
import os
import re
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest


def require(what, is_present):
    if not is_present:
        (pytest.fail if os.environ.get("ABMEPI_REQUIRE_BROWSER") else pytest.skip)(f"needs {what}")


@contextmanager
def mock_cdn():
    """Gives the address of a server on loopback that has no files, and the list of paths that it is asked for."""
    fetched = []

    class Recorder(BaseHTTPRequestHandler):
        def do_GET(self):
            fetched.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", fetched
        finally:
            server.shutdown()


@pytest.fixture(scope="session")
def viewer(tmp_path_factory):
    """A context manager that runs `abmepi view` and gives its address. It fails if the server fetches a script."""
    require('the viz extra: pip install ".[browser]"', importlib.util.find_spec("solara"))

    @contextmanager
    def run(*arguments):
        home = tmp_path_factory.mktemp("server")
        command = [sys.executable, "-m", "abmepi", "view", *arguments, "--port", "0", "--no-open"]
        environment = os.environ | {"SOLARA_HOME": str(home), "no_proxy": "127.0.0.1"}
        with (
            mock_cdn() as (cdn, fetched),
            (home / "log").open("w") as log,
            subprocess.Popen(
                command, env=environment | {"SOLARA_ASSETS_CDN": cdn}, stdout=subprocess.PIPE, stderr=log, text=True
            ) as server,
        ):
            try:
                yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
            finally:
                server.terminate()
        assert fetched == []
        assert "Traceback" not in (home / "log").read_text()

    return run


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    require("Chromium on the PATH", chromium)
    require('Playwright: pip install ".[browser]"', importlib.util.find_spec("playwright"))
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=90_000)  # the first step may compile
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture
def open_tab(browser):
    """Opens an address. The test fails if a page asks for anything that is elsewhere or missing."""
    context, strays = browser.new_context(viewport={"width": 1280, "height": 720}), []
    context.set_default_timeout(90_000)

    def is_elsewhere(url):
        return not re.match(r"(http|ws)://127\.0\.0\.1:", url)

    context.route(is_elsewhere, lambda route: (strays.append(route.request.url), route.abort()))
    context.on("response", lambda response: response.status >= 400 and strays.append(response.url))

    def open_tab(url):
        page = context.new_page()
        page.on("websocket", lambda socket: is_elsewhere(socket.url) and strays.append(socket.url))
        page.goto(url)
        page.wait_for_selector(".map svg")
        return page

    yield open_tab
    context.close()
    assert strays == []
