"""Where headers and cookies go, and where a video may lead this device's own downloads."""

import asyncio

import pytest
from aiohttp import web

from cmvsd.errors import UsageError
from cmvsd.media.presentation import Role
from cmvsd.net.channel import wire
from cmvsd.node.contract.credentials import (
    MAX_COOKIES,
    Access,
    Cookie,
    Credentials,
    Header,
    check_headers,
)
from cmvsd.node.contract.events import Delivered, FetchProgressed
from cmvsd.node.contract.messages import Errand, Fault
from tests.net.requester.origin import MANIFEST, segment
from tests.net.stations import part

HEADERS = {"Authorization": "Bearer a", "X-Token": "b", "Cookie": "c=d", "Referer": "http://e/"}


@pytest.fixture
async def device(station):
    return await station(key=None, allow_networks=())


@pytest.mark.parametrize(
    ("url", "sent"),
    [
        ("https://video.test/any", HEADERS),
        ("https://VIDEO.test:443/", HEADERS),
        ("http://video.test/", ["Referer"]),
        ("https://video.test:8443/", ["Referer"]),
        ("https://cdn.video.test/", ["Referer"]),
        ("https://video.test@other.test/", ["Referer"]),
    ],
)
def test_only_the_headers_that_describe_the_player_go_to_another_origin(url, sent):
    assert Access.granted("https://video.test/a.mpd", HEADERS).for_url(url).keys() == set(sent)


def test_a_token_follows_an_upgrade_to_https_and_a_name_in_its_ascii_form():
    access = Access.granted("http://bücher.test/a.mpd", {"X-Token": "b"})
    assert access.for_url("https://xn--bcher-kva.test/") == {"X-Token": "b"}


@pytest.mark.parametrize(
    "headers",
    [
        {"X-Token": "secret\r\nHost: b"},
        {"X-Token": "secret\0"},
        {"X-Token": "sécret"},
        {"X-Token": "secret" * 2000},
        {"Bearer secret": ""},
        {"": "secret"},
        {"A": "secret", "a": "secret"},
        {f"A{number}": "secret" for number in range(17)},
        *(
            {name: "secret"}
            for name in ("HOST", "Content-Length", "Transfer-Encoding", "Range", "If-None-Match")
        ),
        {"X-HTTP-Method-Override": "secret"},
    ],
)
def test_a_header_that_is_not_plain_text_is_refused_without_its_value(headers):
    with pytest.raises(UsageError) as refusal:
        check_headers(headers)
    assert "cret" not in str(refusal.value)


@pytest.mark.parametrize(
    "credentials",
    [
        Credentials((Header("Host", "inside", "*", False),)),
        Credentials((Header("A", "b\r\nHost: inside", "*", False),)),
        Credentials((), (Cookie("a", "b\n", "video.test", False, "/"),)),
        Credentials((), (Cookie("a\r\nHost: inside", "b", "video.test", False, "/"),)),
        Credentials((), (Cookie("a=b; c", "d", "video.test", False, "/"),)),
    ],
)
def test_a_peer_is_held_to_the_same_rules(credentials):
    with pytest.raises(wire.WireError):
        wire.decode(wire.encode(Errand(1, part("http://a.test/"), 0, credentials)))


async def test_credentials_do_not_follow_a_redirect_to_another_origin(pair, origin, new_origin):
    helper, client = await pair()
    other = await new_origin()
    url = origin.serve(status=302, Location=other.serve(segment()), Set_Cookie="f=g; Path=/")
    access = Access.granted(url, HEADERS)
    for asker, given in ((None, access), (client, access.for_helper(with_login=True))):
        ended, _ = await helper.fetch(part(url), client=asker, access=given)
        assert ended.fault is None
        assert HEADERS.items() <= dict(origin.requests[-1].headers).items()
        assert HEADERS.keys() & other.requests[-1].headers.keys() == {"Referer"}


async def test_a_cookie_from_a_redirect_goes_on_and_back_to_its_viewer_alone(pair, origin):
    helper, client = await pair()
    token = 'exp=1~acl=/*~hmac="a b"'
    target = origin.serve(segment())
    url = origin.serve(status=302, Location=target, Set_Cookie=f"hdntl={token}; Path=/")
    await helper.fetch(part(url), client=client)
    await helper.fetch(part(target))
    assert [r.headers.get("Cookie") for r in origin.requests] == [None, f"hdntl={token}", None]
    assert [cookie.value for cookie in client.seen(Delivered)[0].cookies] == [token]


@pytest.mark.parametrize(
    ("line", "sent"),
    [
        ("a=new", "a=new"),
        ("a=new; Path=/0/", "a=new; a=old"),
        ("b=1; Path=/other", "a=old"),
        ("b=1; Secure", "a=old"),
        ("b=1; Domain=other.test", "a=old"),
        ("a=gone; Max-Age=0", None),
        ("a=gone; Expires=Thu, 01 Jan 1970 00:00:00 GMT", None),
        ("a=new; Expires=soon; Max-Age=later", "a=new"),
        ("nameless", "a=old"),
        ("b=" + "x" * 8000 + "; Path=/" + "é" * 9, "a=old"),
        ("user[id]=1", "a=old; user[id]=1"),
        ("cdn:edge/1=x", "a=old; cdn:edge/1=x"),
    ],
    ids=range(12),
)
async def test_a_cookie_is_sent_where_its_attributes_say(device, origin, line, sent):
    url = origin.serve(MANIFEST, Set_Cookie=line)
    await device.fetch(part(url, role=Role.MANIFEST))
    old = Cookie("a", "old", f"127.0.0.1 port {origin.port}", False, "/0")
    jar = Credentials(cookies=(old,)).with_cookies(device.seen(Delivered)[0].cookies)
    assert jar.for_url(url).get("Cookie") == sent


def test_a_domains_cookie_goes_to_its_hosts_and_the_jar_is_bounded():
    jar = Credentials().with_cookies(
        Cookie(f"c{number}", "1", ".video.test", False, "/") for number in range(99)
    )
    assert len(jar.cookies) == MAX_COOKIES
    assert "c98=1" in jar.for_url("http://cdn.video.test/a")["Cookie"]
    assert not jar.for_url("http://myvideo.test/a")


async def test_an_own_download_goes_to_a_private_address_only_where_the_owner_named_it(
    device, origin, new_origin
):
    inside = await new_origin()
    wanted, named = part(inside.serve(segment())), origin.serve(segment())
    await device.fetch(wanted)  # which leaves a connection to be ridden on
    for access in (Access(), Access.granted(named, {})):
        ended, _ = await device.fetch(wanted, access=access)
        assert (ended.fault, len(inside.requests)) == (Fault.DENIED, 1)
        assert "private address" in ended.detail
    assert (await device.fetch(part(named), access=Access.granted(named, {})))[0].fault is None
    assert device.seen(Delivered)[-1].private


async def test_a_public_origin_cannot_redirect_into_a_private_network(
    device, origin, new_origin, monkeypatch
):
    monkeypatch.setattr(device.network._uplink, "is_public", "127.0.0.1".__eq__)
    inside = await new_origin("127.0.0.2")
    url = origin.serve(status=302, Location=inside.serve(MANIFEST))
    ended, _ = await device.fetch(part(url, role=Role.MANIFEST), access=Access.granted(url, {}))
    assert (ended.fault, inside.connections) == (Fault.DENIED, set())


@pytest.mark.parametrize("status", [302, 403])
async def test_a_redirect_or_a_refusal_with_a_late_body_keeps_its_connection(
    device, origin, status, monkeypatch
):
    monkeypatch.setattr("cmvsd.net.requester.response._DISCARD_S", 30)
    target = origin.serve(segment())

    async def late(request):
        response = web.StreamResponse(status=status, headers={"Location": target})
        await response.prepare(request)
        await asyncio.sleep(0.02)
        await response.write(b"<html>Moved</html>")
        return response

    await device.fetch(part(origin.route(late)))
    await device.fetch(part(target))
    assert len(origin.connections) == 1


async def test_a_wait_for_the_origin_is_reported_and_so_is_its_end(device, origin):
    gate = asyncio.Event()

    async def cold(_):
        await gate.wait()
        return web.Response(body=segment())

    job = device.order(part(origin.route(cold)), part(origin.serve(segment())))
    await device.event(FetchProgressed, job=job, waiting=True)
    gate.set()
    await device.event(Delivered, job=job)
    assert not device.seen(FetchProgressed)[-1].waiting


def test_a_pages_headers_are_scoped_like_the_owners_and_yield_to_them():
    named = {
        "Referer": "http://page/",
        "User-Agent": "a",
        "X-Token": "b",
        "Range": "0-",
        "X": "a\nb",
    }
    access = Access.granted("https://page.test/", {"referer": "http://mine/"})
    access = access.with_headers("https://cdn.test/v", named)
    anywhere = {"referer": "http://mine/", "User-Agent": "a"}
    assert access.for_url("https://cdn.test/w") == anywhere | {"X-Token": "b"}
    assert access.for_url("http://cdn.test/w") == access.for_url("https://page.test/") == anywhere
