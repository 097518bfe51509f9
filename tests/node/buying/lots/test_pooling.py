"""All the links of a group work on a segment as one."""

from statistics import fmean

import pytest

from cmvsd.node.contract import actions
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.link import Answer, Link
from cmvsd.sim.video import Video
from cmvsd.traces.throughput import Trace
from tests.node.simulated import Group, film, pieces_in

LADDER_MBPS = (0.3, 0.5, 1.0, 1.6, 2.5)
UNFIT_ORIGINS = {
    "no ranges": lambda *_: Answer(gives_ranges=False),
    "no validator": lambda *_: Answer(gives_validator=False),
    "an edition for each link": lambda device, _: Answer(edition=device.id),
}


def watch(video, *helpers_mbps, own_mbps=None, origin=None, **settings):
    """Returns a group that has played the video, and its viewer's player."""
    group = Group()
    group.origin = origin or group.origin
    for number, rate_mbps in enumerate(helpers_mbps):
        group.join(f"helper{number}", rate_mbps)
    viewer = group.join("viewer", own_mbps, **settings)
    group.wait(1)
    player = viewer.play(video)
    assert group.play_out(3 * video.duration_s + 30)
    return group, player


def waste(group, player):
    """Returns what the links carried beyond what was played, as a share of that."""
    fetched_bytes = sum(each.uplink.fetched_bytes for each in group.devices.values() if each.uplink)
    return fetched_bytes / sum(arrival.size_bytes for arrival in player.played) - 1


def assert_whole_and_of_one_edition(group, video):
    for enqueue in group.did("viewer", actions.Enqueue):
        loaded = enqueue.loaded
        pieces = pieces_in(loaded.pieces[0][1])
        size_bytes = video.sizes_bytes[loaded.segment.index][loaded.level]
        assert len({piece.edition for piece in pieces}) == 1
        starts, stops = [piece.start for piece in pieces], [piece.stop for piece in pieces]
        assert [*starts, size_bytes] == [0, *stops]


@pytest.mark.parametrize("sizes", ["stated", "hidden"])
def test_a_segment_comes_over_three_links_in_about_a_third_of_the_time(sizes):
    video = Video.constant([5.0], 6.0, 1)
    if sizes == "hidden":  # and a fifth larger than its bitrate says
        video = Video([4.2], 6.0, video.sizes_bytes, (3_150_000,))
    _, alone = watch(video, 2.0)
    group, pooled = watch(video, 2.0, 2.0, 2.0)
    assert pooled.waits_s[0] < 0.4 * alone.waits_s[0]
    (arrival,) = pooled.played
    thirds = [share.size_bytes / arrival.size_bytes for share in arrival.shares]
    assert thirds == pytest.approx([1 / 3] * 3, abs=0.05)
    assert_whole_and_of_one_edition(group, video)


@pytest.mark.parametrize("silent_at_s", [2.0, 5.0, 17.0])
@pytest.mark.parametrize("silent", ["viewer", "helper"])
def test_a_link_that_is_silent_for_10_s_amid_5_mb_segments_costs_under_4_percent_more_data(
    group, silent, silent_at_s
):
    for name in ("viewer", "helper"):
        steps = [(silent_at_s, 4.0), (10.0, 0.0)] if name == silent else []
        group.add(name, Link(Trace([*steps, (3600.0, 4.0)])), Settings())
    group.gather()
    group.wait(1)
    player = group.devices["viewer"].play(Video.constant([4.0], 10.0, 5))
    assert group.play_out(90)
    assert group.did(silent, actions.Abort)
    assert waste(group, player) < 0.04


@pytest.mark.parametrize("gives_ranges", [True, False])
@pytest.mark.parametrize("throttled", ["own", "helper's"])
def test_a_throttled_link_beside_a_good_one_costs_no_bitrate(gives_ranges, throttled):
    def origin(*_):
        return Answer(gives_ranges=gives_ranges)

    video = Video.constant(LADDER_MBPS, 6.0, 20)
    _, before = watch(video, 2.0, origin=origin)
    if throttled == "own":
        _, after = watch(video, 2.0, own_mbps=0.128, origin=origin)
    else:
        _, after = watch(video, 2.0, 0.128, origin=origin)
    assert fmean(after.bitrates_mbps) >= 0.95 * fmean(before.bitrates_mbps) > 1.3
    assert after.stall_s == 0


@pytest.mark.parametrize("habit", UNFIT_ORIGINS)
def test_an_origin_that_is_unfit_for_ranges_is_played_right_and_pooled(habit):
    video = Video.constant(LADDER_MBPS, 2.0, 40)
    group, player = watch(video, 1.0, 1.0, own_mbps=1.0, origin=UNFIT_ORIGINS[habit])
    assert_whole_and_of_one_edition(group, video)
    assert {arrival.helper for arrival in player.played} == set(group.devices)
    assert fmean(player.bitrates_mbps) > 1.6
    assert player.stall_s == 0
    assert waste(group, player) < 0.04
    assert not any(any(fetch.ranges) for fetch in group.did("viewer", actions.Fetch)[10:])
    assert not group.warnings("viewer")


@pytest.mark.parametrize("gives_ranges", [True, False])
def test_of_two_links_that_wait_for_the_same_bytes_only_the_first_answered_goes_on(gives_ranges):
    def origin(*_):
        return Answer(delay_s=1.5, gives_ranges=gives_ranges)

    video = Video.constant([1.6], 2.0, 6)
    group, player = watch(video, 1.5, 1.5, origin=origin)
    assert_whole_and_of_one_edition(group, video)
    assert waste(group, player) < 0.1


def test_an_origin_that_is_slow_to_answer_each_range_is_asked_for_few(group):
    group.origin = lambda *_: Answer(delay_s=5.0)
    group.join("helper", 0.5)
    player = group.join("viewer", 0.5).play(Video.constant((3.0,), 4.0, 1))
    assert group.play_out(300)
    assert player.waits_s[0] < 12 + 6 * 5  # its bytes take 12 s on both links


def test_a_file_that_is_replaced_in_mid_segment_is_played_in_one_edition(group):
    group.origin = lambda *_: Answer(edition="old" if group.clock.now < 3 else "new")
    group.join("helper", 2.0)
    viewer = group.join("viewer", 2.0)
    group.wait(1)
    video = Video.constant([3.0], 6.0, 3)
    viewer.play(video)
    assert group.play_out(60)
    assert_whole_and_of_one_edition(group, video)
    first = min(group.did("viewer", actions.Enqueue), key=lambda each: each.loaded.segment.index)
    assert pieces_in(first.loaded.pieces[0][1])[0].edition == "new"


def test_the_papers_valuation_buys_whole_segments():
    video = film(40, segment_s=4.0)
    group, player = watch(video, 1.0, 1.0, own_mbps=1.0, valuation="paper")
    fetches = group.did("viewer", actions.Fetch)
    asked = set()
    for fetch in fetches:  # only the rest of one that was taken back is a range
        assert fetch.parts in asked or not any(fetch.ranges)
        asked.add(fetch.parts)
    assert len(fetches) < 1.5 * len(video)
    assert len({arrival.helper for arrival in player.played}) > 1


@pytest.mark.parametrize("rates_mbps", [(4.0, 4.0, 4.0), (1.5, 1.5, 1.5), (1.0, 3.0, 0.5)])
def test_with_a_full_buffer_a_segment_takes_under_two_requests(rates_mbps):
    video = Video.constant(LADDER_MBPS, 4.0, 60)
    group, player = watch(video, *rates_mbps[1:], own_mbps=rates_mbps[0])
    steady = range(40, 60)
    assert all(4.0 * index - player.arrivals[index].time_s > 15 for index in steady)
    urls = [url for link in group.devices for url in group.asked_of(link)]
    requests = sum(f"/{index}-" in url for url in urls for index in steady)
    assert requests < 2 * len(steady)
