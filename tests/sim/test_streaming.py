"""What viewers get from the default settings, with the daemon's own node on simulated links."""

from pathlib import Path
from statistics import fmean

import pytest

from cmvsd.node.contract.messages import Bid
from cmvsd.node.contract.settings import Settings
from cmvsd.sim import qoe
from cmvsd.sim.baselines import bonded, robust_mpc, stream
from cmvsd.sim.groups import form_group, watch
from cmvsd.sim.link import Link
from cmvsd.sim.scenarios import LADDER_MBPS, SCENARIOS
from cmvsd.sim.sizes import read_sizes
from cmvsd.sim.study import Study
from cmvsd.sim.video import Video
from cmvsd.sim.world import World
from cmvsd.traces.throughput import Trace, read_traces

TRACES = Path(__file__).parents[3] / "shared" / "traces"
VIDEO = qoe.PENSIEVE_VIDEO
both_lengths = pytest.mark.parametrize("segment_s", [2.0, 10.0])


def papers_video(segment_s, duration_s=300):
    return Video.constant(LADDER_MBPS, segment_s, round(duration_s / segment_s))


def run(rates_mbps, videos, **settings):
    links = [rate and Link.steady(rate) for rate in rates_mbps]
    return watch(form_group(links, Settings(**settings)), videos)


@both_lengths
@pytest.mark.parametrize("duration_s", [60, 200])
def test_fig_6_idle_helpers_lift_weak_viewers_and_profit(segment_s, duration_s):
    _, (a, b, c, d) = SCENARIOS["fig6"].play(papers_video(segment_s, duration_s), Settings())
    assert fmean(c.bitrates_mbps + d.bitrates_mbps) >= 2.0
    assert c.stall_s == d.stall_s == 0
    assert a.income > a.cost
    assert b.income > b.cost


@both_lengths
def test_the_papers_valuation_gives_the_papers_two_results(segment_s):
    video, paper = papers_video(segment_s), Settings(valuation="paper")
    _, (a, b, c, d) = SCENARIOS["fig6"].play(video, paper)
    assert min(fmean(c.bitrates_mbps), fmean(d.bitrates_mbps)) >= 1.8
    assert min(a.income - a.cost, b.income - b.cost) > 1
    _, pair = SCENARIOS["fig7"].play(video, paper)
    assert [outcome.stall_s for outcome in (c, d, *pair)] == [0] * 4


@both_lengths
def test_fig_7_a_viewer_plays_on_while_its_link_is_dead(segment_s):
    _, (a, b) = SCENARIOS["fig7"].play(papers_video(segment_s), Settings())
    assert a.stall_s == b.stall_s == 0
    assert fmean(a.bitrates_mbps + b.bitrates_mbps) > 2.0


@pytest.mark.parametrize(("segment_s", "k"), [(2.0, 1), (4.0, 1), (2.0, 3)])
def test_one_viewer_pools_four_unequal_links(segment_s, k):
    video = Video.constant([9.8], segment_s, round(120 / segment_s))
    world = form_group([Link.steady(rate) for rate in (4, 3, 2, 1)], Settings(segments=k))
    watch(world, [video, None, None, None])
    arrivals = world.devices["device-0"].player.arrivals.values()
    mbit = sum(arrival.size_bytes for arrival in arrivals) * 8e-6
    assert mbit / max(arrival.time_s for arrival in arrivals) >= 0.9 * 10


@pytest.mark.parametrize("rates_mbps", [(4.6, 4.6, 4.6), (5, 10, 50)])
def test_links_that_sustain_the_top_level_are_left_to_their_owners(rates_mbps):
    for outcome in run(rates_mbps, [VIDEO] * 3):
        assert outcome.segments_from_peers < 0.1 * len(VIDEO)
        assert outcome.bitrates_mbps[-10:] == (4.3,) * 10


@pytest.mark.parametrize("max_buffer_s", [20, 60, 300])
def test_alone_it_uses_a_steady_link_fully_whatever_the_buffer(max_buffer_s):
    (outcome,) = run([2.0], [VIDEO], max_buffer_s=max_buffer_s)
    assert outcome.stall_s == 0
    assert fmean(outcome.bitrates_mbps) > 0.85 * 2.0


@pytest.mark.parametrize("valuation", ["lookahead", "paper"])
@pytest.mark.parametrize("policy", ["optimal", "buffer", "bandwidth", "hybrid"])
def test_every_valuation_and_policy_plays_to_the_end(valuation, policy):
    clip = papers_video(2.0, 30)
    outcomes = run([3, 0.3, None], [clip] * 3, valuation=valuation, bitrate_policy=policy)
    assert all(min(outcome.bitrates_mbps) > 0 for outcome in outcomes)


def test_viewers_of_unlike_videos_share_one_link_without_a_stall():
    videos = [None, papers_video(10.0, 200), Video.constant([0.2, 0.4], 2.0, 100)]
    _, large, small = run([4, None, None], videos)
    assert large.stall_s == small.stall_s == 0
    assert fmean(large.bitrates_mbps) > 2.0
    assert fmean(small.bitrates_mbps) > 0.35


def test_more_desire_buys_a_little_more_bitrate_and_starves_nobody():
    world = World()
    world.add("helper", Link.steady(4.0))
    for theta in (1.0, 3.0, 3.1):
        world.add(f"theta-{theta}", None, Settings(quality_desire=theta))
    world.gather()
    _, modest, keen, _ = watch(world, [None, VIDEO, VIDEO, VIDEO])
    assert 1.05 < fmean(keen.bitrates_mbps) / fmean(modest.bitrates_mbps) < 1.25
    assert modest.stall_s < 1


def test_in_a_crowd_few_bids_are_sent_for_each_segment():
    world = form_group([Link.steady(rate) for rate in (3.5, 1.2) * 4], Settings())
    players = [device.play(papers_video(2.0)) for device in world.devices.values()]
    world.run(30)
    heard = []
    world.event_observers.append(lambda _, event: heard.append(getattr(event, "message", None)))
    world.run(50)
    segments = sum(a.time_s > 30 for player in players for a in player.arrivals.values())
    assert sum(isinstance(message, Bid) for message in heard) < 3.5 * segments  # of 7 possible
    assert max(player.stall_s for player in players) < 1


@pytest.mark.parametrize("valuation", ["lookahead", "paper"])
def test_a_segment_stuck_on_a_dying_link_is_rescued(valuation):
    dying = Link(Trace([(15, 6.0), (600, 0.03)]))
    world = form_group([dying, Link.steady(1), None], Settings(valuation=valuation))
    _, _, viewer = watch(world, [None, None, VIDEO])
    assert viewer.stall_s == 0


@pytest.mark.parametrize("own", [True, False], ids=["own link", "only helper"])
def test_a_large_download_is_abandoned_when_the_only_link_collapses(own):
    collapsing = Link(Trace([(10, 8.0), (600, 0.6)]))
    videos = [papers_video(10.0, 100), None]
    world = form_group([collapsing, None] if own else [None, collapsing], Settings())
    assert watch(world, videos)[0].stall_s < 8  # finishing it would stall for about a minute


@pytest.mark.skipif(not TRACES.is_dir(), reason="the public traces are not beside the checkout")
def test_on_real_3g_traces_a_group_stalls_far_less_than_robustmpc_alone():
    study = Study(read_traces(TRACES / "norway-3g"), devices=3, groups=4)
    video = read_sizes(TRACES / "envivio-sizes.csv", qoe.SEGMENT_S)
    group, alone, ideal = [], [], []
    for links in (study.group(number).links for number in range(study.groups)):
        group += watch(form_group(links, Settings()), [video] * 3)
        alone += [stream(video, link, robust_mpc) for link in links]
        ideal += stream(video, bonded(links, 600), robust_mpc).levels
    assert sum(o.stall_s for o in group) <= 0.1 * sum(sum(s.waits_s[1:]) for s in alone)
    ideal_mbps = fmean(video.ladder_mbps[level] for level in ideal)
    assert fmean(mbps for o in group for mbps in o.bitrates_mbps) >= 0.92 * ideal_mbps
    assert sum(o.fetched_bytes for o in group) < 1.05 * sum(o.played_bytes for o in group)


@pytest.mark.parametrize("name", ["fig6", "fig7"])
@pytest.mark.parametrize(("segment_s", "k"), [(2.0, 4), (2.0, 8), (4.0, 4)])
def test_auctions_of_several_segments_hardly_stall_anybody(name, segment_s, k):
    _, outcomes = SCENARIOS[name].play(papers_video(segment_s, 280), Settings(segments=k))
    one_late_segment_s = segment_s if k > 4 else 0
    assert sum(outcome.stall_s for outcome in outcomes) <= one_late_segment_s


@pytest.mark.parametrize(("segment_s", "k"), [(2.0, 4), (2.0, 8), (4.0, 4)])
def test_a_batch_on_a_slow_link_is_not_bought_to_come_late(segment_s, k):
    world = form_group([Link.steady(mbps) for mbps in (3, 4, 1, 1)], Settings(segments=k))
    video = papers_video(segment_s, 300)
    assert sum(outcome.stall_s for outcome in watch(world, [None, None, video, video])) == 0
