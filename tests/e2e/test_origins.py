"""Real daemons against a CDN's habits: alone, in a group and with no uplink, all at once.

`make test-origins` also runs them at full length, over both http and https.
"""

import contextlib
import json
import time
from dataclasses import dataclass, replace

import pytest

from tests.e2e.books import wait_for_agreement
from tests.lab.cdn import TOKEN, Habits
from tests.lab.device import ApiError
from tests.lab.network import ORIGIN_ADDRESS
from tests.lab.waiting import wait_until

LADDER_MBPS = (0.3, 0.75, 1.2, 1.85, 2.85, 4.3)
SECRET = f"{TOKEN}-of-the-owner"
HEADERS = {"Referer": "https://page.test/", "X-Token": SECRET}
COST_PER_MB = 21_000  # in microcredits, of a helper's data and WiFi at the default prices
HOP_S = 3
HOPS = [6, pytest.param(30, marks=pytest.mark.slow)]


@dataclass(frozen=True)
class Length:
    video_s: float
    lifetime_s: float
    max_buffer_s: float


SHORT, FULL = Length(16, 6, 8), Length(60, 15, 60)
CASES = {
    "bound-base-url": Habits("base_url", bound=True),
    "cookie": Habits("cookie"),
    "expiring-urls": Habits("base_url", lifetime_s=0),
    "bound-redirect-404": Habits("redirect", bound=True, lifetime_s=0, refusal=404),
    "bound-cookie-page": Habits("cookie", bound=True, lifetime_s=0, refusal=200),
    "headers": Habits(headers=HEADERS),
}
RUNS = [
    *(pytest.param(case, bool(number % 2), SHORT, id=case) for number, case in enumerate(CASES)),
    *(
        pytest.param(case, tls, FULL, id=f"{case}-{scheme}-full", marks=pytest.mark.slow)
        for case in CASES
        for tls, scheme in enumerate(("http", "https"))
    ),
]
SCHEMES = [pytest.param(False, id="http"), pytest.param(True, id="https", marks=pytest.mark.slow)]


def gather(lab, **settings):
    """Two idle helpers, and a viewer of each kind."""
    viewer = {"viewer": settings}
    helpers = [lab.device(name, 4) for name in ("helper", "other")]
    viewers = [
        lab.device("alone", 2, viewer | {"group": {"cooperate": False}}),
        lab.device("pooled", 1, viewer),
        lab.device("linkless", None, viewer),
    ]
    lab.start()
    return helpers, viewers


def add_video(lab, name, habits=None, duration_s=16, **options):
    options = {"segment_s": 2, "ladder_mbps": LADDER_MBPS, **options}
    return lab.origin.add_synthetic(name, habits, duration_s=duration_s, **options)


def watch(lab, viewers, habits, headers=None, **options):
    """Each a video of its own, to the end. Returns their `playback`."""
    for viewer in viewers:
        url = add_video(lab, viewer.name, habits, **options)
        viewer.post("play", url=url, headers=headers or {})
    return [viewer.wait_for_state("ended", 150)["playback"] for viewer in viewers]


def warnings(device):
    return {warning["code"]: warning["message"] for warning in device.status()["warnings"]}


def assert_nobody_is_blamed_and_no_secret_is_shown(lab):
    for device in lab.devices:
        assert "set aside" not in device.log()
        shown = [device.get(route) for route in ("group", "config", "ledger")]
        assert TOKEN not in device.log() + json.dumps(shown)


@pytest.mark.parametrize(("case", "tls", "length"), RUNS)
def test_what_plays_alone_plays_in_a_group_and_with_no_uplink(netlab, case, tls, length):
    netlab.tls, habits = tls, CASES[case]
    if not habits.lifetime_s:
        habits = replace(habits, lifetime_s=length.lifetime_s)
    exposed = bool(habits.headers) and not tls  # a helper can read them, so its owner must agree
    _, viewers = gather(netlab, max_buffer_s=length.max_buffer_s, share_login=exposed)
    played = watch(netlab, viewers, habits, habits.headers, duration_s=length.video_s)
    assert [playback["segments_from_peers"] > 2 for playback in played] == [False, True, True]
    if length is FULL:
        assert [playback["stall_s"] for playback in played] == [0, 0, 0]
    assert_nobody_is_blamed_and_no_secret_is_shown(netlab)
    for request in netlab.origin.log():
        video = request.path.split("/")[1]
        assert f"-{video}-" in request.headers.get("Cookie", f"-{video}-")
    wait_for_agreement(*netlab.devices)


@pytest.mark.parametrize("tls", SCHEMES)
def test_a_cold_segment_is_waited_for_while_the_links_go_on(netlab, tls):
    netlab.tls = tls
    _, viewers = gather(netlab)
    watch(netlab, viewers, Habits(cold_s=9))
    for viewer in viewers:
        order = [s["index"] for s in viewer.get("report")["history"]["segments"]]
        assert order.index(4) < order.index(3)
    assert_nobody_is_blamed_and_no_secret_is_shown(netlab)


@pytest.mark.slow
@pytest.mark.parametrize("tls", [False, True], ids=["http", "https"])
@pytest.mark.parametrize(
    ("uplink_mbps", "helpers"), [(1, 0), (2, 0), (4, 0), (1, 2), (None, 2), (None, 1)]
)
def test_segments_five_times_their_bitrate_are_not_thrown_away(netlab, tls, uplink_mbps, helpers):
    netlab.tls = tls
    viewer = netlab.device("viewer", uplink_mbps)
    for number in range(helpers):
        netlab.device(f"helper{number}", 4)
    netlab.start()
    (played,) = watch(netlab, [viewer], None, duration_s=60, swell=(1, 1, 1, 1, 5))
    links = [device.status()["uplink"] for device in netlab.devices]
    wasted = 1 - played["bytes_received"] / sum(
        u["bytes_own"] + u["bytes_for_peers"] for u in links
    )
    print(f"wasted {wasted:.1%}, {played['mean_bitrate_mbps']} Mbps, stalled {played['stall_s']} s")
    assert wasted < 0.1


@pytest.mark.slow
def test_an_origin_that_signs_for_each_address_is_pooled_all_the_same(netlab):
    viewer = netlab.device("viewer", 1)
    for name in ("helper", "other"):
        netlab.device(name, 4)
    netlab.start()
    (played,) = watch(netlab, [viewer], CASES["bound-base-url"], duration_s=60)
    print(f"{played['mean_bitrate_mbps']} Mbps, stalled {played['stall_s']} s")
    assert played["mean_bitrate_mbps"] >= 2.2
    assert played["stall_s"] == 0


@pytest.mark.parametrize("tls", SCHEMES)
def test_an_origin_that_serves_one_address_is_fetched_from_there_and_the_owner_told(netlab, tls):
    netlab.tls = tls
    (helper, _), (_, pooled, linkless) = gather(netlab)
    for viewer, served in ((pooled, pooled), (linkless, helper)):
        viewer.play(add_video(netlab, viewer.name, Habits(only_address=served.host.uplink_address)))
    for viewer in (pooled, linkless):
        viewer.wait_for_warning("link-left-out")
        assert "HTTP 403" in warnings(viewer)["link-left-out"]
    assert pooled.wait_for_state("ended")["playback"]["segments_from_peers"] == 0
    linkless.wait_for_state("ended")
    assert_nobody_is_blamed_and_no_secret_is_shown(netlab)


def test_a_login_stays_at_home_unless_its_owner_shares_it(netlab):
    helper, viewer, linkless = (netlab.device(*d) for d in (("h", 4), ("v", 1), ("n", None)))
    netlab.start()
    login = {"Authorization": f"Bearer {SECRET}"}
    url = add_video(netlab, "film", Habits(headers=login), duration_s=10)
    done = viewer.cli("play", url, "--header", f"Authorization: Bearer {SECRET}")
    assert done.returncode == 0, done.stderr
    viewer.wait_for_warning("link-left-out")
    assert "viewer.share_login" in warnings(viewer)["link-left-out"]
    with pytest.raises(ApiError, match="share_login"):
        linkless.post("play", url=url, headers=login)
    lent = [r for r in netlab.origin.log() if r.client == helper.host.uplink_address]
    assert lent
    assert not any("Authorization" in request.headers for request in lent)

    linkless.configure({"viewer": {"share_login": True}})
    linkless.post("config/reload")
    linkless.post("play", url=url, headers=login)
    for each in (viewer, linkless):
        each.wait_for_state("ended")
    assert_nobody_is_blamed_and_no_secret_is_shown(netlab)


def test_a_helper_is_paid_for_what_an_ignored_range_makes_it_read(netlab):
    helper = netlab.device("helper", 8, {"sharing": {"energy_price_per_hour": 0}})
    viewer = netlab.device("viewer", None)
    netlab.start()
    habits = Habits(ignores_range=True)
    (played,) = watch(netlab, [viewer], habits, ladder_mbps=(0.3,), single_file=True)
    lent_bytes = helper.status()["uplink"]["bytes_for_peers"]
    paid_bytes = wait_for_agreement(helper, viewer)["helper", "viewer"] / COST_PER_MB * 1e6
    assert lent_bytes > 3 * played["bytes_received"]
    assert lent_bytes < 1.5 * paid_bytes


def hop(lab, viewer, count):
    """Plays a new video and seeks in it by turns, as an impatient owner would."""
    first = add_video(lab, "film", duration_s=120, segment_s=4)
    started_at = time.monotonic()
    for number in range(count):
        with contextlib.suppress(ApiError, TimeoutError):  # the credit may have run out
            if number % 2:
                viewer.post("seek", position_s=60)
            else:
                viewer.post("play", url=f"{first}?showing={number}", timeout_s=HOP_S)
        time.sleep(max(0, started_at + (number + 1) * HOP_S - time.monotonic()))
    viewer.post("stop")


def hopping_pair(lab, **sharing):
    """Energy is free, so that credits stand for bytes."""
    config = {"sharing": {"energy_price_per_hour": 0, **sharing}}
    helper, viewer = lab.device("helper", 8, config, uplink_rtt_ms=80), lab.device("viewer")
    lab.start()
    return helper, viewer


def paid_bytes_at_rest(helper, viewer):
    """Waits until both ledgers hold the same credits, and returns the bytes that those bought.

    Each side counts bytes for itself, so the counts may differ by requests that were called off.
    """

    def agreed():
        (given,), (taken,) = (device.get("ledger")["accounts"] for device in (helper, viewer))
        same_bytes = given["bytes_given"] == pytest.approx(taken["bytes_taken"], abs=50_000)
        return same_bytes and given["earned"] == taken["paid"] and taken

    account = wait_until(agreed, explain=helper.explain)
    assert account["paid"] / COST_PER_MB * 1e6 == pytest.approx(account["bytes_taken"], rel=0.01)
    return account["bytes_taken"]


@pytest.mark.parametrize("hops", HOPS)
def test_a_viewer_that_hops_pays_for_what_it_made_the_link_carry(netlab, hops):
    helper, viewer = hopping_pair(netlab)
    hop(netlab, viewer, hops)
    paid_bytes = paid_bytes_at_rest(helper, viewer)
    link_bytes = helper.host.received_bytes("wwan0")
    print(f"paid for {paid_bytes:,} of {link_bytes:,} bytes: {paid_bytes / link_bytes:.1%}")
    assert link_bytes > hops * 500_000
    assert 0.85 * link_bytes <= paid_bytes <= link_bytes
    assert_nobody_is_blamed_and_no_secret_is_shown(netlab)


@pytest.mark.parametrize(
    ("hops", "limit_mb"), [(6, 6), pytest.param(30, 14, marks=pytest.mark.slow)]
)
def test_a_viewer_that_hops_is_stopped_at_the_credit_limit(netlab, hops, limit_mb):
    helper, viewer = hopping_pair(netlab, credit_limit=limit_mb * COST_PER_MB / 1e6)
    hop(netlab, viewer, hops)
    paid_bytes = paid_bytes_at_rest(helper, viewer)
    lent_bytes = helper.status()["uplink"]["bytes_for_peers"]
    link_bytes = helper.host.received_bytes("wwan0")  # with the packets' headers
    print(f"paid for {paid_bytes:,} bytes, lent {lent_bytes:,}, and received {link_bytes:,}")
    assert paid_bytes > limit_mb * 1e6 / 2
    assert max(lent_bytes, link_bytes) < (limit_mb + 1) * 1e6
    assert_nobody_is_blamed_and_no_secret_is_shown(netlab)


def test_a_public_manifest_cannot_lead_into_the_viewers_networks_and_a_private_one_may(netlab):
    public = "11.0.0.1"  # inside this test's own namespaces
    netlab.network.internet.ip(f"addr add {public}/32 dev lo")
    netlab.origin_address = "0.0.0.0"
    viewer = netlab.device("viewer", 4)
    netlab.start()
    add_video(netlab, "inside", duration_s=4)
    inside = f"http://{ORIGIN_ADDRESS}:{netlab.origin.port}/inside"
    url = add_video(netlab, "lure", Habits(base_url=inside), duration_s=4)
    viewer.play(url.replace("0.0.0.0", public))
    assert "a private address" in viewer.wait_for_state("failed")["playback"]["error"]
    assert not [request for request in netlab.origin.log() if "inside" in request.path]
    viewer.play(url.replace("0.0.0.0", ORIGIN_ADDRESS))
    viewer.wait_for_state("ended")
