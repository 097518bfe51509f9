"""An origin that lacks one track's part of a segment."""

from dataclasses import replace

import pytest

from cmvsd.media.presentation import Role, Track
from cmvsd.node.contract import actions
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.video import Video, sized_part

LADDER_MBPS = (0.2, 0.3, 0.5, 0.8, 1.2, 2.0)  # more levels than a failing segment has tries


class Talkie(Video):
    """Each segment has two pieces of sound, but for the 15th, whose sound began earlier."""

    def segment(self, index):
        return replace(super().segment(index), audio=Track(0.1))

    def parts(self, index, level, *, entry=False):
        names = (f"{self.token}/sound{index}{piece}" for piece in "ab" if index != 15)
        return *super().parts(index, level), *(sized_part(Role.AUDIO, n, 9000) for n in names)


def play(group, lacks, helpers=0, fault=Fault.NOT_FOUND, until_s=1000):
    def origin_fault(_, download):
        lacking = any(name in part.resource.urls[0] for part in download.parts for name in lacks)
        return fault if lacking and group.clock.now < until_s else None

    group.origin_fault = origin_fault
    for number in range(helpers):
        group.join(f"helper{number}", 4.0)
    viewer = group.join("viewer", 9.0)
    group.wait(1)
    player = viewer.play(Talkie.constant(LADDER_MBPS, 2.0, 30))
    group.until(lambda: player.ended or group.did("viewer", actions.VideoFailed), 200)
    return player


def gaps(group):
    loaded = (action.loaded for action in group.did("viewer", actions.Enqueue))
    return {each.segment.index: each.missing for each in loaded if each.missing}


@pytest.mark.parametrize("helpers", [0, 2])
@pytest.mark.parametrize(
    ("lacks", "expected"),
    [
        (["/10-"], {10: Role.VIDEO}),
        (["/15-"], {15: Role.VIDEO}),
        (["/10-", "/11-", "/12-"], dict.fromkeys((10, 11, 12), Role.VIDEO)),
        (["sound10a"], {10: Role.AUDIO}),
    ],
)
def test_the_other_track_goes_on_without_a_stall(group, lacks, expected, helpers):
    player = play(group, lacks, helpers)
    assert (player.ended, gaps(group), player.stall_s) == (True, expected, 0)


@pytest.mark.parametrize("lacks", ["sound10b", "sound10", "/0-", "sound0a"])
def test_any_piece_may_be_the_missing_one(group, lacks):
    assert play(group, [lacks]).ended
    assert len(gaps(group)) == 1


def test_a_picture_that_only_the_lowest_level_has_is_found(group):
    assert play(group, [f"/10-{level}" for level in range(1, 6)]).ended
    assert not gaps(group)


def test_a_segment_that_turns_up_before_it_is_due_has_no_gap(group):
    assert play(group, ["/25-"], until_s=30).ended
    assert not gaps(group)


def test_a_segment_that_lacks_both_tracks_is_skipped(group):
    assert play(group, ["/10-", "sound10"]).ended
    loaded = (action.loaded for action in group.did("viewer", actions.Enqueue))
    assert [each.segment.index for each in loaded if not each.pieces] == [10]


def test_the_video_fails_if_a_segment_is_refused(group):
    assert len(play(group, ["/10-"], fault=Fault.DENIED).played) == 10
    assert "at 20 s" in group.did("viewer", actions.VideoFailed)[0].reason
