"""The guard, around a mock of Solara that records what it is asked."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from abmepi.app.guard import guarded

pytest.importorskip("starlette")
HOST = "127.0.0.1:8765"


@pytest.fixture
def reached():
    return []


@pytest.fixture
def ask(tmp_path, reached):
    """Makes a request, and returns the status (or a websocket's closing code), the headers and the body."""
    (tmp_path / "assets/tool@1").mkdir(parents=True)
    (tmp_path / "assets/tool@1/tool.js").write_text("script")
    (tmp_path / "outside.js").write_text("private")

    async def solara(scope, receive, send):
        reached.append(scope["path"])
        await send({"type": "http.response.start", "status": 200})

    guard = guarded(solara, tmp_path / "assets")

    def ask(path, headers=None, kind="http"):
        sent = []

        async def send(message):
            sent.append(message)

        pairs = [(name.encode(), value.encode()) for name, value in ({"host": HOST} | (headers or {})).items()]
        scope = {"type": kind, "method": "GET", "path": path, "headers": pairs}
        with ThreadPoolExecutor(1) as thread:  # Playwright may have a loop running in this one
            thread.submit(asyncio.run, guard(scope, asyncio.Event().wait, send)).result()
        body = b"".join(message.get("body", b"") for message in sent)
        return sent[0].get("status") or sent[0]["code"], dict(sent[0].get("headers", [])), body

    return ask


@pytest.mark.parametrize(("kind", "refusal"), [("http", 403), ("websocket", 1008)])
@pytest.mark.parametrize(
    "headers",
    [
        {"sec-fetch-site": "cross-site"},
        {"sec-fetch-site": "same-site"},  # another port of this machine
        {"origin": "http://127.0.0.1:1"},
        {"origin": "null"},
        {"origin": "http://["},
        {"host": "other.invalid:8765", "sec-fetch-site": "same-origin"},
    ],
    ids=str,
)
def test_another_site_is_refused(ask, reached, headers, kind, refusal):
    assert ask("/", headers, kind)[0] == refusal
    assert reached == []


@pytest.mark.parametrize(
    "headers", [{}, {"sec-fetch-site": "none"}, {"sec-fetch-site": "same-origin", "origin": f"http://{HOST}"}], ids=str
)
def test_the_user_gets_the_page_and_no_frame_may_show_it(ask, reached, headers):
    status, answered, _ = ask("/", headers)
    assert (status, reached) == (200, ["/"])
    assert (answered[b"content-security-policy"], answered[b"x-frame-options"]) == (b"frame-ancestors 'none'", b"DENY")


def test_a_script_is_served_without_solara(ask, reached):
    status, headers, body = ask("/_solara/cdn/tool@1/tool.js")
    assert (status, body, reached) == (200, b"script", [])
    assert b"javascript" in headers[b"content-type"]


@pytest.mark.parametrize(
    "path",
    [
        "/_solara/cdn/{folder}/outside.js",
        "/_solara/cdn/../outside.js",
        "/_solara/cdn///127.0.0.1/share/tool.js",
        "/_solara/cdn/tool@1",
        "/_solara/cdn/tool@1/absent.js",
        "/jupyter/nbextensions/\\\\127.0.0.1\\share\\tool.js",
        "/static/C:/outside.js",
        "/static/../outside.js",
        "/static/\0",
    ],
)
def test_any_other_file_is_refused_without_a_look_at_the_disk(ask, reached, tmp_path, monkeypatch, path):
    looked_at, stat = [], os.stat
    monkeypatch.setattr(os, "stat", lambda path, **options: looked_at.append(path) or stat(path, **options))
    assert ask(path.format(folder=tmp_path.as_posix()))[0] == 404
    assert (looked_at, reached) == ([], [])
