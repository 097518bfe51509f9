"""Videos and groups away from the usual set-up."""

import pytest

from cmvsd.node.contract.settings import Settings
from cmvsd.sim.groups import form_group
from cmvsd.sim.link import Link
from cmvsd.sim.study import Study
from cmvsd.sim.synthetic import generate_traces
from cmvsd.sim.video import Video

VIDEO = Video((1.0,), 4.0, ((400_000,), (800_000,), (200_000,)))


def test_recutting_keeps_each_scenes_size():
    assert VIDEO.recut(4.0) == VIDEO
    assert VIDEO.recut(6.0).sizes_bytes == ((800_000,), (600_000,))


def test_a_manifest_without_sizes_states_bitrate_times_length():
    video = VIDEO.recut(4.0, uneven=True).with_sizes_hidden()
    assert video.sizes_bytes == ((400_000,), (400_000,), (600_000,))
    assert [video.segment(i).sizes_bytes for i in range(3)] == [(500_000,), (250_000,), (750_000,)]


def test_uneven_segments_each_play_for_their_own_length():
    video = VIDEO.recut(4.0, uneven=True)
    assert [video.index_at(s) for s in (-1, 3.9, 4, 5.9, 6, 99)] == [0, 0, 1, 1, 2, 2]
    world = form_group([Link.steady(50.0)], Settings())
    player = world.devices["device-0"].play(video)
    world.run(11.0)
    assert len(player.played) == 3
    assert player.position_at(11.0) == pytest.approx(10.9 - player.waits_s[0])


def test_links_that_fade_together_follow_one_trace():
    study = Study(generate_traces(5, 0), 3, 1, round_trip_s=0.3, fade_lag_s=5.0)
    links = study.group(0).links
    assert len({link.trace for link in links}) == 1
    assert [link.offset_s - links[0].offset_s for link in links] == pytest.approx([0, 5, 10])
    assert {link.round_trip_s for link in links} == {0.3}
