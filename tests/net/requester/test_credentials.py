"""Where headers and cookies go, and where a video may lead this device's own downloads."""

import asyncio
from dataclasses import replace

import pytest
from aiohttp import web

from cmvsd.errors import UsageError
from cmvsd.media.presentation import Role
from cmvsd.node.contract.credentials import (
    ANY_HOST,
    MAX_COOKIES,
    Access,
    Cookie,
    check_headers,
)
from cmvsd.node.contract.events import Delivered
from cmvsd.node.contract.messages import Fault
from tests.net.requester.origin import MANIFEST, segment
from tests.net.stations import part

HEADERS = {"Authorization": "Bearer a", "X-Token": "b", "Cookie": "c=d", "Referer": "http://e/"}
LOGIN = "bWU6c2VjcmV0"  # me:secret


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


async def test_credentials_do_not_follow_a_redirect_to_another_origin(pair, origin, new_origin):
    helper, client = await pair()
    other = await new_origin()
    url = origin.serve(status=302, Location=other.serve(segment()), Set_Cookie="f=g; Path=/")
    access = Access.granted(url, HEADERS)
    for asker, given in ((None, access), (client, access)):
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
    jar = Access(cookies=(old,)).with_cookies(device.seen(Delivered)[0].cookies)
    assert jar.for_url(url).get("Cookie") == sent


def test_a_domains_cookie_goes_to_its_hosts_and_the_jar_is_bounded():
    jar = Access().with_cookies(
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
    monkeypatch.setattr(device.network._uplink, "_is_public", "127.0.0.1".__eq__)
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


async def test_no_cookie_passes_from_one_job_to_the_next(lent, origin):
    wanted = part(origin.serve(segment(), Set_Cookie="a=b").replace("127.0.0.1", "localhost"))
    for _ in range(2):
        await lent.fetch(wanted)
    assert [(r.method, r.headers.get("Cookie")) for r in origin.requests] == [("GET", None)] * 2


@pytest.mark.parametrize("discreet", [True, False], ids=["by default", "with share_login"])
@pytest.mark.parametrize("typed", ["login", "headers"])
async def test_typed_secrets_cross_a_helper_only_inside_tls_unless_it_is_trusted(
    lent, any_origin, overheard, discreet, typed
):
    url, headers = any_origin.serve(segment()), HEADERS
    expected = {"Authorization": "Bearer a", "X-Token": "b", "Cookie": "c=d"}
    if typed == "login":
        url = url.replace("//", "//me:secret@")
        headers, expected = {"Referer": url}, {"Authorization": f"Basic {LOGIN}", "Referer": url}
    access = replace(Access.granted(url, headers), discreet=discreet)
    ended, _ = await lent.fetch(part(url), access=access)
    plain = url.startswith("http:")
    arrived = expected.items() & any_origin.requests[0].headers.items()
    readable = {item for item in expected.items() if ": ".join(item).encode() in overheard}
    assert ended.fault is None
    assert arrived == (set() if plain and discreet else set(expected.items()))
    assert readable == (arrived if plain else set())


async def test_typed_secrets_do_not_follow_a_redirect_from_https_to_http(
    lent, secure_origin, origin, overheard
):
    target = origin.serve(segment()).replace("//", "//me:secret@")
    url = secure_origin.serve(status=302, Location=target).replace("//", "//me:secret@")
    access = Access.granted(url, {"X-Token": "secret", "Cookie": "id=secret", "Referer": url})
    # As on the usual ports, where a header's host does not tell the two schemes apart.
    anywhere = tuple(replace(header, host=ANY_HOST) for header in access.headers)
    ended, _ = await lent.fetch(part(url), access=Access(anywhere, discreet=True))
    assert ended.fault is None
    assert secure_origin.requests[0].headers["X-Token"] == "secret"
    assert b"Referer" in overheard
    assert b"secret" not in overheard
    assert LOGIN.encode() not in overheard


@pytest.mark.parametrize("headers", [{}, {"X-Token": "b"}])
async def test_a_refusal_names_share_login_only_if_a_secret_was_left_out(lent, origin, headers):
    url = origin.serve(status=401)
    access = replace(Access.granted(url, headers), discreet=True)
    ended, _ = await lent.fetch(part(url), access=access)
    assert ended.fault is Fault.DENIED
    assert ("viewer.share_login" in ended.detail) == bool(headers)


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
