"""The API of a real daemon, in this process."""

import asyncio
import logging
import re
import socket

import aiohttp
import pytest

from cmvsd.config.loading import load_config, with_values
from cmvsd.daemon.daemon import Daemon
from cmvsd.demo.sections import to_toml
from cmvsd.errors import CmvsdError
from cmvsd.web import routes
from cmvsd.web import server as server_module
from cmvsd.web.server import MAX_BODY_BYTES, ApiServer

TOKEN = "correct-horse"
NAME = 'say "hi" \\o/'


@pytest.fixture
async def daemon(tmp_path):
    config = {
        "device": {"name": NAME, "state_dir": tmp_path / "state"},
        "player": {"output": "none"},
        "api": {"listen": "127.0.0.1:0", "token": TOKEN},
    }
    (tmp_path / "cmvsd.toml").write_text(to_toml(config))
    daemon = Daemon(load_config(tmp_path / "cmvsd.toml"))
    await daemon.start()
    yield daemon
    await daemon.close()


@pytest.fixture
async def server(daemon, monkeypatch, request):
    for name, value in getattr(request, "param", {}).items():
        monkeypatch.setattr(server_module, name, value)
    server = ApiServer(daemon)
    await server.start()
    yield server
    await server.close()


@pytest.fixture
async def call(server):
    headers = {"Authorization": f"Bearer {TOKEN}"}
    async with aiohttp.ClientSession(f"http://127.0.0.1:{server.port}", headers=headers) as session:

        async def call(method, path, **options):
            path = path if path.startswith("/") else f"/api/v1/{path}"
            async with session.request(method, path, **options) as response:
                assert "default-src 'none'" in response.headers["Content-Security-Policy"]
                is_json = response.content_type == "application/json"
                return response.status, await (response.json() if is_json else response.text())

        yield call


async def test_commands_reach_the_daemon(call):
    assert await call("POST", "link", json={"limit_mbps": 1.5}) == (200, {})
    assert await call("POST", "tune", json={"segments": 3}) == (200, {})
    _, report = await call("GET", "report")
    assert report["status"]["uplink"]["limit_mbps"] == 1.5
    assert report["tuning"]["segments"] == 3
    reloaded = {"applied": ["auction.segments"], "need_restart": []}
    assert await call("POST", "config/reload") == (200, reloaded)


async def test_no_answer_holds_the_token(call):
    for route in ("status", "report", "group", "config", "ledger", "/metrics", "/"):
        status, body = await call("GET", route)
        assert status == 200
        assert TOKEN not in str(body)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": "Bearer wrong"}, 401),
        ({"Origin": "http://evil.example"}, 403),
        ({"Host": "evil.example"}, 403),
    ],
)
async def test_a_refused_request_changes_nothing(call, daemon, headers, status):
    assert (await call("POST", "link", json={"limit_mbps": 0}, headers=headers))[0] == status
    assert daemon.status()["uplink"]["limit_mbps"] is None


@pytest.mark.parametrize(
    ("method", "route", "body", "status"),
    [
        ("POST", "seek", b"{", 400),
        ("POST", "seek", b"[1]", 400),
        ("POST", "seek", b"\xff\xfe\xfd", 400),
        ("POST", "seek", b"[" * 50_000, 400),
        ("POST", "seek", b'{"position_s": NaN}', 400),
        ("POST", "seek", b'{"position_s": ' + b"9" * 5000 + b"}", 400),
        ("POST", "seek", b" " * (MAX_BODY_BYTES + 1), 413),
        ("POST", "play", b'{"url": 7}', 400),
        ("POST", "tune", b'{"segments": 0}', 400),
        ("POST", "tune", b'{"api.token": "mine-now"}', 400),
        ("POST", "stop", b'{"device": []}', 400),
        ("POST", "stop", b'{"device": "nobody"}', 409),
        ("POST", "ledger/settle", b"{}", 400),
        ("POST", "stage", b'{"twins": [{"name": "a"}]}', 400),
        ("GET", "stop", None, 405),
        ("GET", "nothing", None, 404),
        ("GET", "/static/nothing.js", None, 404),
        ("GET", "/static/..%2Froutes.py", None, 404),
    ],
    ids=lambda value: ascii(value)[:24],
)
async def test_a_bad_request_gets_a_sentence(call, method, route, body, status):
    answer = await call(method, route, data=body)
    assert answer[0] == status
    assert answer[1]["error"].endswith(".")


async def test_malformed_http_leaves_nothing_in_the_log(server, caplog):
    caplog.set_level(logging.DEBUG, "cmvsd.web")
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    writer.write(f"GET / HTTP/1.1\r\nAuthorization Bearer {TOKEN}\r\n\r\n".encode())
    assert b" 400 " in await reader.readline()
    writer.close()
    assert not [record for record in caplog.records if record.exc_info]


@pytest.mark.parametrize("server", [{"PATIENCE_S": 1}], indirect=True)
async def test_a_body_that_never_comes_is_not_waited_for(server):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    head = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 9"
    writer.write(f"POST /api/v1/stop HTTP/1.1\r\n{head}\r\n\r\n{{".encode())
    assert b" 408 " in await asyncio.wait_for(reader.readline(), 30)
    writer.close()


async def test_a_bug_gets_a_sentence_and_its_traceback_goes_to_the_log(call, daemon, caplog):
    daemon.ledger = lambda: 1 / 0
    status, answer = await call("GET", "ledger")
    assert (status, "log" in answer["error"]) == (500, True)
    assert "ZeroDivisionError" in caplog.text


async def test_a_demo_that_has_gone_leaves_no_caption(call, monkeypatch):
    await call("POST", "stage", json={"caption": "Watch B."})
    assert (await call("GET", "group"))[1]["stage"]["caption"] == "Watch B."
    monkeypatch.setattr(routes, "STAGE_LIFETIME_S", 0)
    assert (await call("GET", "group"))[1]["stage"] is None


async def test_metrics_are_in_the_prometheus_format(call):
    _, text = await call("GET", "/metrics")
    label = r'\w+="(?:[^"\\\n]|\\["\\n])*"'
    sample = rf"cmvsd_[a-z_]+(\{{{label}(,{label})*\}})? -?[\d.e+]+"
    for line in text.splitlines():
        assert re.fullmatch(rf"# HELP \w+ .+|# TYPE \w+ (gauge|counter)|{sample}", line)
    assert r'name="say \"hi\" \\o/"' in text
    assert 'cmvsd_playback_state{state="idle"} 1\n' in text
    assert "# TYPE cmvsd_auctions_held_total counter\ncmvsd_auctions_held_total 0\n" in text


async def test_a_busy_port_is_explained(server, daemon):
    daemon.config = with_values(daemon.config, {"api.listen": f"127.0.0.1:{server.port}"})
    second = ApiServer(daemon)
    with pytest.raises(CmvsdError, match="already in use"):
        await second.start()
    await second.close()


@pytest.mark.parametrize("server", [{"MAX_CONNECTIONS": 4}], indirect=True)
async def test_idle_clients_give_way_to_new_ones(server, call):
    idle = []
    for _ in range(6):
        idle.append(await asyncio.open_connection("127.0.0.1", server.port))
        await asyncio.sleep(0)
    assert (await call("GET", "status"))[0] == 200
    assert await asyncio.wait_for(idle[0][0].read(), server_module.PATIENCE_S / 2) == b""
    for _, writer in idle:
        writer.close()


@pytest.mark.parametrize("server", [{"PATIENCE_S": 1}], indirect=True)
async def test_a_client_that_stops_reading_is_not_answered_and_then_dropped(server, daemon):
    answered = 0
    status = daemon.status

    def counted():
        nonlocal answered
        answered += 1
        return status() | {"padding": "x" * 100_000}

    async def ask_without_reading(client):
        while True:
            await loop.sock_sendall(client, b"GET /api/v1/status HTTP/1.1\r\nHost: [::1]\r\n\r\n")
            await asyncio.sleep(0)

    daemon.status = counted
    loop = asyncio.get_running_loop()
    with socket.socket() as client:
        client.setblocking(False)
        await loop.sock_connect(client, ("127.0.0.1", server.port))
        with pytest.raises(ConnectionError):
            await asyncio.wait_for(ask_without_reading(client), 60)
    assert 0 < answered < 200  # what the kernel's socket buffers take


async def test_a_player_is_judged_only_by_the_secret_in_the_videos_address(call):
    foreign = {"Host": "tv.example", "Origin": "http://tv.example:8008", "Authorization": ""}
    assert (await call("GET", "/watch/wrong/stream.m3u8", headers=foreign))[0] == 404
    assert (await call("GET", "status", headers=foreign))[0] == 403
