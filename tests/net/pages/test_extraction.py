"""Real yt-dlp against pages on loopback, and scripts in its place for what it does only rarely."""

import asyncio
import json
import sys
from dataclasses import replace
from pathlib import Path

import psutil
import pytest
from yarl import URL

from cmvsd.media.pages.description import read_page
from cmvsd.media.presentation import Role
from cmvsd.net.pages import program
from cmvsd.net.pages.proxy import Proxy
from cmvsd.node.contract.actions import Forget
from cmvsd.node.contract.credentials import Access, Cookie
from cmvsd.node.contract.events import Delivered, DeliveryFailed
from cmvsd.node.contract.messages import Fault
from tests.net.stations import part, until

pytestmark = pytest.mark.realtime

LOGIN = b"bWU6c2VjcmV0"  # me:secret
PADDING = f"<!-- {'x' * 50_000} -->"


def page(origin, body='<video src="film.mp4"></video>', **headers):
    text = f"<html><title>A film</title>{body}</html>"
    return part(origin.serve(text.encode(), Content_Type="text/html", **headers), role=Role.PAGE)


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    def install(code):
        path = tmp_path / "yt-dlp"
        path.write_text(f"#!{sys.executable}\nimport os, sys, time\n{code}\n")
        path.chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path))

    return install


async def test_all_of_a_pages_traffic_is_counted_and_only_the_sites_cookies_are_kept(pair, origin):
    helper, client = await pair()
    wanted = page(origin, f'<video src="film.mp4"></video>{PADDING}', Set_Cookie="id=7; Path=/")
    url = wanted.resource.urls[0]
    headers = {"Cookie": "login=1", "Referer": "http://a.test/", "X-Token": "secret"}
    ended, bodies = await helper.fetch(wanted, client=client, access=Access.granted(url, headers))
    (delivered,) = client.seen(Delivered)
    assert [each.url for each in read_page(bodies[0].data).formats] == [f"{url[:-4]}film.mp4"]
    assert ended.carry.size_bytes + ended.carry.sent_bytes == ended.carried_bytes > len(PADDING)
    assert delivered.cookies == (Cookie("id", "7", f"127.0.0.1 port {origin.port}", False, "/"),)
    sent = origin.requests[0].headers
    assert (sent["Cookie"], sent["Referer"]) == ("login=1", "http://a.test/")
    assert not {"X-Token", "Proxy-Authorization"} & set(sent)


async def test_https_takes_the_proxy_too(station, secure_origin):
    wanted = page(secure_origin, f"<video src=a.mp4></video>{PADDING}")
    ended, bodies = await (await station(key=None)).fetch(wanted)
    assert read_page(bodies[0].data).title == "A film"
    assert ended.carry.size_bytes > len(PADDING)


def with_secrets(url, *, discreet):
    """The page's part with a login in its URL, and the access that goes with it."""
    url = url.replace("//", "//me:secret@")
    access = Access.granted(url, {"Cookie": "id=secret", "Referer": url})
    return part(url, role=Role.PAGE), replace(access, discreet=discreet)


@pytest.mark.parametrize("discreet", [True, False], ids=["by default", "with share_login"])
async def test_a_plain_pages_secrets_cross_only_a_trusted_helper(lent, origin, overheard, discreet):
    wanted, access = with_secrets(page(origin).resource.urls[0], discreet=discreet)
    ended, _ = await lent.fetch(wanted, access=access)
    assert ended.fault is None
    assert [text in overheard for text in (LOGIN, b"id=secret", b"me:secret")] == [not discreet] * 3


async def test_a_pages_secrets_go_over_https_and_not_on_to_plain_http(
    lent, secure_origin, origin, overheard
):
    url = secure_origin.serve(status=302, Location=page(origin).resource.urls[0])
    wanted, access = with_secrets(url, discreet=True)
    ended, _ = await lent.fetch(wanted, access=access)
    sent = secure_origin.requests[0].headers
    assert ended.fault is None
    assert (sent["Authorization"], sent["Cookie"]) == (f"Basic {LOGIN.decode()}", "id=secret")
    assert b"GET /" in overheard
    assert b"secret" not in overheard
    assert LOGIN not in overheard


async def test_a_helpers_guard_holds_for_where_a_page_leads(pair, origin, new_origin):
    helper, client = await pair()
    private = await new_origin("127.0.0.2")
    url = origin.serve(status=302, Location=page(private).resource.urls[0])
    ended, _ = await helper.fetch(part(url, role=Role.PAGE), client=client)
    assert (ended.fault, private.requests) == (Fault.FORBIDDEN, [])
    assert "sharing.allow_networks" in ended.detail


async def test_a_page_stops_at_the_agreed_size(pair, origin):
    helper, client = await pair()
    ended, _ = await helper.fetch(page(origin, PADDING * 40), client=client, max_bytes=100_000)
    assert ended.fault is Fault.TOO_LARGE
    assert ended.carry.size_bytes < len(PADDING) * 20


async def test_without_yt_dlp_the_error_says_how_to_install_it(station, origin, monkeypatch):
    monkeypatch.setattr(program, "find_program", lambda: None)
    ended, _ = await (await station(key=None)).fetch(page(origin))
    assert program.INSTALL in ended.detail


@pytest.mark.parametrize(
    ("code", "limit", "message"),
    [
        ("time.sleep(99)", ("MAX_RUN_S", 1), "within 1 s"),
        ("x = b'1' * 60_000_000; time.sleep(99)", ("MOST_MEMORY_BYTES", 40 * 2**20), "of memory"),
        ("print('x' * 2**22)", ("MAX_OUTPUT_BYTES", 2**20), "wrote over 1 MiB"),
        ("sys.exit('yt-dlp: error: no such option: --no-plugin-dirs')", None, "too old"),
        ("sys.exit('ERROR: Gone: http://a.test/s3cret/v?s3cret')", None, "Gone: http://a.test/"),
        ("print('[]')", None, "malformed"),
    ],
)
async def test_a_run_that_goes_wrong_is_ended_and_explained(
    station, origin, stand_in, monkeypatch, code, limit, message
):
    stand_in(code)
    if limit:
        monkeypatch.setattr(program, *limit)
    ended, _ = await (await station(key=None)).fetch(page(origin))
    assert message in ended.detail
    assert "s3cret" not in ended.detail


async def test_a_run_shows_no_secret_and_leaves_nothing_when_called_off(
    station, origin, stand_in, tmp_path
):
    note = tmp_path / "note"
    stand_in(
        f"open('{note}', 'w').write(f'[{{os.getpid()}}, \"{{os.getcwd()}}\"]')\ntime.sleep(99)"
    )
    device = await station(key=None)
    job = device.order(page(origin))
    pid, folder = json.loads(await until(lambda: note.exists() and note.read_text()))
    child = psutil.Process(pid)
    assert "127.0.0.1" not in str([child.cmdline(), child.environ()])
    device.network.perform(Forget(job))
    await device.event(DeliveryFailed, job=job)
    await until(lambda: not (child.is_running() or Path(folder).exists()))


@pytest.mark.parametrize("login", ["", "Proxy-Authorization: Basic Y212c2Q6MA==\r\n"])
async def test_the_proxy_serves_nobody_without_its_password(origin, login):
    async with Proxy(way=None, job=1, discreet=False).listening() as address:
        reader, writer = await asyncio.open_connection("127.0.0.1", URL(address).port)
        writer.write(f"GET {origin.serve()} HTTP/1.1\r\n{login}\r\n".encode())
        assert (await reader.read()).startswith(b"HTTP/1.1 407")
        writer.close()
    assert not origin.connections


async def test_the_services_empty_list_of_authorities_is_not_passed_on(
    station, origin, stand_in, monkeypatch
):
    stand_in("sys.exit('ERROR: It trusts ' + os.environ.get('SSL_CERT_FILE', 'the system'))")
    monkeypatch.setenv("SSL_CERT_FILE", "/dev/null")
    ended, _ = await (await station(key=None)).fetch(page(origin))
    assert "It trusts the system" in ended.detail
    assert "curl-cffi" in program.INSTALL


@pytest.mark.parametrize(
    ("board_mib", "outcome"),
    [(416, "over 320 MiB of memory"), (906, "Ended with deno node quickjs")],
)
async def test_the_memory_that_a_run_may_take_follows_the_boards(
    station, origin, stand_in, monkeypatch, board_mib, outcome
):
    stand_in(
        "import re; x = b'1' * 360 * 2**20; time.sleep(1)\n"
        "sys.exit('ERROR: Ended with ' + ' '.join(re.findall(r'runtimes=(\\w+)', input())))"
    )
    memory = psutil.virtual_memory()._replace(total=board_mib * 2**20)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    ended, _ = await (await station(key=None)).fetch(page(origin))
    assert outcome in ended.detail
