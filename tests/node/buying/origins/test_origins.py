"""Manifests through peers, and origins that do not serve what they list."""

import itertools
from dataclasses import replace

import pytest

from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events, messages
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.link import Answer, Link
from cmvsd.sim.video import Video, sized_part
from cmvsd.traces.throughput import Trace
from tests.node.simulated import film

MANIFEST = events.DocumentWanted(1, sized_part(Role.MANIFEST, "manifest", 50_000))


def failing(fault, pattern):
    return lambda _, download: fault if pattern in download.parts[0].resource.urls[0] else None


def test_a_manifest_comes_through_the_cheapest_peer_at_cost(group):
    group.join("dear", 5.0, price_per_gb=50)
    group.join("cheap", 5.0, price_per_gb=9, wifi_price_per_gb=1)
    viewer = group.join("viewer")
    group.wait(1)
    viewer.handle(MANIFEST)
    group.wait(5)
    assert len(group.did("viewer", actions.DocumentFetched)) == 1
    assert group.balance("cheap", "viewer") == 500


def test_a_manifest_comes_through_a_peer_when_the_own_link_is_silently_dead(group):
    viewer = group.add("viewer", Link(Trace([(1000.0, 0.0), (1.0, 1.0)])))
    group.join("helper", 5.0)
    viewer.handle(MANIFEST)
    group.wait(3.5)
    assert group.did("viewer", actions.DocumentFetched)
    assert group.did("viewer", actions.Abort)


def test_a_manifest_waits_for_a_helper_to_appear(group):
    group.join("viewer").handle(MANIFEST)
    group.wait(100)
    assert "no-link" in group.warnings("viewer")
    group.join("helper", 5.0)
    group.wait(1)
    assert group.did("viewer", actions.DocumentFetched)
    assert not group.warnings("viewer")


def test_an_extortionate_errand_is_not_bought(group):
    group.join("helper", 5.0, price_per_gb=10**6)
    group.join("viewer").handle(MANIFEST)
    group.wait(10)
    assert not group.said("viewer", messages.Errand)
    assert "sharing.price_per_gb" in group.warnings("viewer")["no-link"]


@pytest.mark.parametrize(("fault", "tries"), [(Fault.NOT_FOUND, 1), (Fault.LINK, 5)])
def test_a_manifest_is_retried_only_where_that_can_help(group, fault, tries):
    group.origin_fault = failing(fault, "manifest")
    group.join("viewer", 5.0).handle(MANIFEST)
    group.wait(10)
    assert len(group.did("viewer", actions.Fetch)) == tries
    assert len(group.did("viewer", actions.DocumentFailed)) == 1


def test_a_level_that_the_origin_lacks_is_replaced_by_another(group):
    group.origin_fault = failing(Fault.NOT_FOUND, "-2/")
    player = group.join("viewer", 9.0).play(film())
    assert group.play_out(70)
    assert max(arrival.level for arrival in player.played) == 1


@pytest.mark.parametrize("rate_mbps", [None, 9.0])
@pytest.mark.parametrize("missing", [[0], [10], [10, 11, 12]])
def test_a_missing_segment_is_skipped_with_a_warning(group, rate_mbps, missing):
    def origin_fault(_, download):
        url = download.parts[0].resource.urls[0]
        return Fault.NOT_FOUND if any(f"/{index}-" in url for index in missing) else None

    group.origin_fault = origin_fault
    group.join("helper", 5.0)
    viewer = group.join("viewer", rate_mbps)
    group.wait(1)
    player = viewer.play(film())
    group.until(lambda: "segment-missing" in group.warnings("viewer"))
    assert f"from {2 * missing[0]} to" in group.warnings("viewer")["segment-missing"]
    group.until(lambda: player.ended)
    loaded = (action.loaded for action in group.did("viewer", actions.Enqueue))
    assert [each.segment.index for each in loaded if not each.pieces] == missing


def test_that_warning_is_not_left_on_the_next_video(group):
    group.origin_fault = failing(Fault.NOT_FOUND, "/10-")
    viewer = group.join("viewer", 9.0)
    viewer.play(film())
    group.until(lambda: "segment-missing" in group.warnings("viewer"))
    viewer.handle(events.Stopped())
    assert "segment-missing" not in group.warnings("viewer")


def test_a_video_that_lacks_all_the_rest_fails_only_when_the_picture_gets_there(group):
    group.origin_fault = failing(Fault.NOT_FOUND, "/10-")
    player = group.join("viewer", 9.0).play(film(22))
    group.until(lambda: group.did("viewer", actions.VideoFailed))
    assert "at 20 s" in group.did("viewer", actions.VideoFailed)[0].reason
    assert len(player.played) == 10
    assert group.clock.now > 20


def test_a_missing_last_segment_is_the_end(group):
    video = film(10)
    video._segments[-1] = replace(video.segment(4), optional=True)
    group.origin_fault = failing(Fault.NOT_FOUND, "/4-")
    group.join("viewer", 9.0).play(video)
    assert group.play_out(20)
    assert group.did("viewer", actions.Enqueue)[-1].loaded.pieces == ()


def test_a_busy_origin_is_asked_ever_less_often(group):
    group.origin_fault = lambda *_: Fault.BUSY if group.clock.now < 15 else None
    group.join("viewer", 9.0).play(film(20))
    group.wait(15)
    assert 3 <= len(group.did("viewer", actions.Fetch)) <= 14
    assert group.play_out(60)


def test_an_origin_that_is_often_busy_between_the_lots_of_a_segment_does_not_fail_it(group):
    usual, requests = group.origin, itertools.count()

    def origin(device, download):
        for_video = download.parts[0].role is Role.VIDEO
        if device.id == "viewer" and for_video and next(requests) % 2:
            return Answer(refusal=Fault.BUSY)
        return usual(device, download)

    group.origin = origin
    group.join("helper", 0.05)
    group.join("viewer", 0.5).play(Video.constant((12.0,), 4.0, 1))
    assert group.play_out(300), group.did("viewer", actions.VideoFailed)


def test_a_long_pause_that_the_origin_asks_for_is_explained_while_it_lasts(group):
    viewer = group.join("viewer", 0.01)
    viewer.handle(MANIFEST)
    group.wait(0.1)
    (fetch,) = group.did("viewer", actions.Fetch)
    viewer.handle(events.DeliveryFailed(fetch.job, events.Failure(Fault.BUSY, retry_s=120)))
    group.wait(100)
    assert "after 120 s" in group.warnings("viewer")["download-failing"]


def test_a_segment_far_above_its_stated_bitrate_is_bought_again_at_its_size(group):
    video = film(20)
    video._segments[3] = replace(video.segment(3), sizes_bytes=(1000, 2000, 3000))
    group.join("helper", 20.0)
    group.join("viewer").play(replace_sizes(video, 3, (400_000, 500_000, 600_000)))
    assert group.play_out(40)
    limits_bytes = [
        fetch.max_bytes
        for fetch in group.did("viewer", actions.Fetch)
        if "/3-" in fetch.parts[0].resource.urls[0]
    ]
    assert limits_bytes[0] < 400_000 <= limits_bytes[-1]


def replace_sizes(video, index, sizes):
    """The origin serves these sizes, while the manifest goes on stating the old ones."""
    served = replace(
        video, sizes_bytes=(*video.sizes_bytes[:index], sizes, *video.sizes_bytes[index + 1 :])
    )
    served._segments[:] = video._segments
    return served


def test_a_mistyped_address_is_not_held_against_the_helper(group):
    group.origin_fault = failing(Fault.LINK, "manifest")
    group.join("helper", 5.0)
    group.join("viewer").handle(MANIFEST)
    group.until(lambda: group.did("viewer", actions.DocumentFailed))
    assert "peer-set-aside" not in group.warnings("viewer")


def test_an_origin_that_recovers_before_the_picture_gets_there_costs_a_moment(group):
    group.origin_fault = lambda *_: Fault.DENIED if 15 < group.clock.now < 30 else None
    player = group.join("viewer", 5.0, max_buffer_s=30.0).play(film(70))
    assert group.play_out(80)
    assert player.stall_s < 2


def test_the_owner_is_told_of_a_carriers_page_that_a_helper_makes_up_for(group):
    group.join("helper", 3.0)
    viewer = group.join("viewer", 5.0)
    group.origin_fault = lambda device, _: Fault.NOT_MEDIA if device is viewer else None
    viewer.play(film(20))
    assert group.play_out(30)
    assert "download-failing" in group.warnings("viewer")


@pytest.mark.parametrize("fault", [Fault.LINK, Fault.BUSY])
def test_an_origin_outage_is_not_held_against_the_helpers(group, fault):
    group.join("one", 3.0)
    group.join("other", 3.0)
    player = group.join("viewer", 0.2).play(film())

    def outage(*_):
        return fault if 5 < group.clock.now < 20 else None

    group.origin_fault = outage  # for the downloads that are under way when it begins
    group.origin = lambda *_: Answer(refusal=outage())
    while not player.ended:
        group.wait(1)
        assert "peer-set-aside" not in group.warnings("viewer")


def test_a_helper_that_alone_cannot_reach_the_origin_is_left_out_and_not_blamed(group):
    group.join("good", 3.0)
    group.join("bad", 3.0)
    group.join("viewer", 3.0).play(film(200))
    group.origin_fault = lambda device, download: None if device.id == "good" else Fault.LINK
    group.until(lambda: "bad cannot" in group.warnings("viewer").get("link-left-out", ""), 30)
    assert "peer-set-aside" not in group.warnings("viewer")


def test_a_level_that_a_policy_insists_on_is_not_abandoned_for_ever(group):
    usual = film(8)
    sizes = [list(sizes) for sizes in usual.sizes_bytes]
    sizes[1] = [3 * size for size in sizes[1]]
    video = Video(usual.ladder_mbps, 2.0, tuple(map(tuple, sizes)), usual.sizes_bytes[0])
    group.origin = lambda _, download: Answer(
        9 if "/1-" in download.parts[0].resource.urls[0] else 0
    )
    group.join("dear", 3.0, price_per_gb=100_000)  # with it, the own link gets no second try
    group.join("viewer", 3.4, bitrate_policy="bandwidth").play(video)
    assert group.play_out(60)
    assert group.did("viewer", actions.Abort)


def test_an_outsized_segment_is_not_thrown_away_for_a_dip_long_before_it_is_due(group):
    usual = film(40)
    sizes = [
        tuple(size * (10 if index == 12 else 1) for size in usual.sizes_bytes[0])
        for index in range(len(usual))
    ]
    helpers = [group.join(name, 4.0) for name in "ab"]
    player = group.join("viewer").play(
        Video(usual.ladder_mbps, 2.0, tuple(sizes), usual.sizes_bytes[0])
    )

    def fetching():
        return [h for h in helpers for url in group.asked_of(h.id) if "/12-" in url]

    group.until(fetching)
    group.wait(1)

    def late_at_first(progress):
        jobs = (replace(job, remaining_ms=20_000) for job in progress.jobs)
        return messages.Progress(tuple(jobs)) if group.clock.now < dip_ends_at else progress

    dip_ends_at = group.clock.now + 3
    group.corrupt_messages(fetching()[0].id, messages.Progress, late_at_first)
    assert group.play_out(60)
    assert player.stall_s == 0
    assert len({url for h in helpers for url in group.asked_of(h.id) if "/12-" in url}) == 1
    fetched_bytes = sum(helper.uplink.fetched_bytes for helper in helpers)
    assert fetched_bytes < 1.01 * sum(arrival.size_bytes for arrival in player.played)
