import asyncio
import http.client
import importlib.metadata
import socket
from concurrent.futures import Future, ThreadPoolExecutor

import pytest

import abmepi
from abmepi.app import server


def test_a_missing_extra_says_what_to_install(monkeypatch):
    def not_installed(name):
        raise importlib.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(importlib.metadata, "files", not_installed)
    with pytest.raises(abmepi.InputError, match=r'pip install "\.\[viz\]"'):
        server.serve(abmepi.load("sir"), None, 0, open_browser=False)


def test_it_listens_on_loopback_and_a_port_in_use_says_what_to_do():
    with server._listen(0) as taken:
        host, port = taken.getsockname()
        assert (taken.family, host) == (socket.AF_INET, "127.0.0.1")
        with pytest.raises(abmepi.InputError, match=f"port {port} is in use.*--port"):
            server._listen(port)


def test_the_server_refuses_other_sites_and_fetches_nothing(viewer, tmp_path):
    (tmp_path / "outside.js").write_text("private")
    with viewer("sir") as url:

        def get(path, **headers):
            connection = http.client.HTTPConnection(url.removeprefix("http://"), timeout=60)
            connection.request("GET", path, headers=headers)
            response = connection.getresponse()
            answer = response.status, response.read().decode()
            connection.close()
            return answer

        status, page = get("/")
        assert status == 200
        assert "<iframe" not in page  # Solara's check that calls home
        assert get("/", Host="other.invalid")[0] == get("/", Origin="http://other.invalid")[0] == 403
        assert get("/_solara/cdn/absent@1/absent.js") == (404, "Not installed.")
        assert get(f"/_solara/cdn/{tmp_path.as_posix()}/outside.js")[0] == 404
        assert get("/_solara/cdn/requirejs@2.3.6/require.js")[0] == 200


def test_no_session_starts_while_the_page_is_being_imported(monkeypatch):
    importing, seen = Future(), []
    monkeypatch.setattr(server, "_prepared", [importing])

    async def app(scope, receive, send):
        seen.append((scope["type"], importing.done()))

    async def visit():
        guard, headers = server._when_prepared(app), [(b"host", b"127.0.0.1:1")]
        session = asyncio.create_task(guard({"type": "websocket", "headers": headers}, None, None))
        await asyncio.create_task(guard({"type": "http", "headers": headers}, None, None))
        importing.set_result(None)
        await session

    with ThreadPoolExecutor(1) as thread:  # Playwright may have a loop running in this one
        thread.submit(asyncio.run, visit()).result()
    assert seen == [("http", False), ("websocket", True)]
