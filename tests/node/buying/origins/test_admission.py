"""Origins that sign, expire, refuse and keep waiting: whatever plays alone plays in a group."""

from dataclasses import replace
from statistics import mean

import pytest

from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.link import Answer
from cmvsd.sim.video import Video, signature_of
from tests.node.simulated import film

REFUSALS = [Fault.DENIED, Fault.NOT_FOUND, Fault.NOT_MEDIA, Fault.BUSY]


def refusing(fault, refused):
    """`refused(link, signed_for, signed_at)` judges each request for a segment."""

    def origin(device, download):
        part = download.parts[0]
        bad = part.role is not Role.MANIFEST and refused(device.id, *signature_of(part))
        return Answer(refusal=fault if bad else None)

    return origin


def gather(group, rate_mbps=1.0, **settings):
    group.join("one", 4.0)
    group.join("other", 4.0)
    viewer = group.join("viewer", rate_mbps, **settings)
    group.wait(1)
    return viewer


def codes_until_the_end(group, player):
    codes = set()
    while not player.ended:
        assert group.clock.now < 300
        assert not group.did("viewer", actions.VideoFailed)
        group.wait(0.5)
        codes |= group.warnings("viewer").keys()
    return codes


@pytest.mark.parametrize("fault", REFUSALS)
def test_urls_that_are_bound_to_an_address_are_pooled_with_one_opening_each(group, fault):
    group.origin = refusing(fault, lambda link, signed_for, _: link != signed_for)
    player = gather(group).play(film())
    assert codes_until_the_end(group, player) <= {"download-failing"}
    assert sorted(a.link for a in group.did("viewer", actions.Reopen)) == ["one", "other"]
    assert (mean(player.bitrates_mbps) > 1.7, player.stall_s) == (True, 0)


@pytest.mark.parametrize("fault", REFUSALS)
@pytest.mark.parametrize("rate_mbps", [None, 1.0])
def test_urls_that_expire_are_renewed_with_no_stall(group, fault, rate_mbps):
    group.origin = refusing(fault, lambda *signed: group.clock.now - signed[2] > 15)
    player = gather(group, rate_mbps, max_buffer_s=12.0).play(film(120), "one")
    assert codes_until_the_end(group, player) <= {"download-failing"}
    assert player.stall_s == 0


@pytest.mark.parametrize("fault", [*REFUSALS, Fault.LINK])
def test_helpers_that_the_origin_refuses_are_left_out_and_not_blamed(group, fault):
    group.origin = refusing(fault, lambda link, *_: link != "viewer")
    player = gather(group).play(film())
    codes = codes_until_the_end(group, player)
    assert "link-left-out" in codes
    assert "peer-set-aside" not in codes
    assert player.stall_s == 0
    assert len(group.did("one", actions.Carry)) < 20


def test_an_origin_that_serves_only_whoever_opened_it_last_still_plays(group):
    holder = "viewer"

    def origin(device, download):
        nonlocal holder
        if download.parts[0].role is Role.MANIFEST:
            holder = device.id
        return Answer(refusal=None if device.id == holder else Fault.DENIED)

    group.origin = origin
    player = gather(group).play(film())
    assert "peer-set-aside" not in codes_until_the_end(group, player)


def test_refused_helpers_do_not_end_a_video_whose_own_link_is_down_for_a_while(group):
    group.origin = refusing(Fault.DENIED, lambda link, *_: link != "viewer")
    viewer = gather(group, max_buffer_s=6.0)
    player = viewer.play(film(20))
    for at_s, up in ((4, False), (90, True)):
        group.clock.at(at_s, lambda up=up: viewer.handle(events.UplinkChanged(up)))
    codes_until_the_end(group, player)


def test_a_helpers_404_does_not_cut_off_the_last_segment(group):
    video = film(10)
    video._segments[-1] = replace(video.segment(4), optional=True)
    group.origin = refusing(Fault.NOT_FOUND, lambda link, *_: link != "viewer")
    gather(group, 0.4).play(video)
    assert group.play_out(40)
    assert all(action.loaded.pieces for action in group.did("viewer", actions.Enqueue))


@pytest.mark.parametrize("rate_mbps", [None, 1.0])
def test_a_segment_that_no_link_can_get_still_fails_the_video(group, rate_mbps):
    group.origin = lambda _, download: Answer(
        refusal=Fault.NOT_FOUND if "/10-" in download.parts[0].resource.urls[0] else None
    )
    gather(group, rate_mbps).play(film(22), "one")
    group.until(lambda: group.did("viewer", actions.VideoFailed), 40)


def test_a_missing_level_does_not_have_the_manifest_fetched_again_and_again(group):
    group.origin = lambda _, download: Answer(
        refusal=Fault.NOT_FOUND if "-2/" in download.parts[0].resource.urls[0] else None
    )
    group.join("viewer", 9.0).play(film(300))
    assert group.play_out(310)
    assert len(group.did("viewer", actions.Reopen)) <= 2


@pytest.mark.parametrize("valuation", ["lookahead", "paper"])
def test_a_cold_segment_is_waited_for_while_the_link_fetches_others(group, valuation):
    group.origin = lambda _, f: Answer(9.0 if "/12-" in f.parts[0].resource.urls[0] else 0.0)
    player = group.join("viewer", 4.0, valuation=valuation).play(film())
    assert group.play_out(70)
    assert player.arrivals[14].time_s < player.arrivals[12].time_s
    assert player.stall_s == 0


def test_a_cold_segment_that_is_due_is_tried_on_another_link_too(group):
    asked = []

    def origin(device, download):
        if "/0-" in download.parts[0].resource.urls[0]:
            asked.append(device.id)
            return Answer(9.0 if device.id == asked[0] else 0.0)
        return Answer()

    group.origin = origin
    player = gather(group).play(film(20))
    assert "peer-set-aside" not in codes_until_the_end(group, player)
    assert player.waits_s[0] < 4


def swollen(seconds=60):
    video = Video.constant((0.3, 0.75, 1.2, 1.85, 2.85, 4.3), 2.0, seconds // 2)
    stated = video.sizes_bytes[0]
    sizes = (tuple(n * (5 if i % 5 == 4 else 1) for n in stated) for i in range(len(video)))
    return replace(video, sizes_bytes=tuple(sizes), stated_bytes=stated)


@pytest.mark.parametrize("links", [(1,), (2,), (4,), (4, 4), (1, 4, 4), (None, 4), (None, 2, 2, 2)])
def test_segments_five_times_their_bitrate_are_not_thrown_away(group, links):
    devices = [group.join(f"d{number}", mbps) for number, mbps in enumerate(links)]
    group.wait(1)
    player = devices[0].play(swollen())
    assert group.play_out(90)
    fetched_bytes = sum(d.uplink.fetched_bytes for d in devices if d.uplink)
    assert sum(arrival.size_bytes for arrival in player.played) > 0.9 * fetched_bytes


@pytest.mark.parametrize("share_login", [False, True])
def test_requests_through_a_helper_are_discreet_unless_the_owner_shares_logins(group, share_login):
    gather(group, share_login=share_login).play(film(20))
    assert group.play_out(30)
    fetches = group.did("viewer", actions.Fetch)
    discreet = {(fetch.link == "viewer", fetch.access.discreet) for fetch in fetches}
    assert discreet == {(True, False), (False, not share_login)}
