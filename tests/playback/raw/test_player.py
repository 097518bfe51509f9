"""Where a raw source may start, and what is said when it ends."""

from unittest.mock import Mock

import pytest

from cmvsd.errors import CmvsdError
from cmvsd.media.raw import MAX_WHOLE_BYTES, RawSource
from cmvsd.node.contract.credentials import Access
from cmvsd.playback.raw.player import RawPlayer
from cmvsd.playback.raw.stream import Stream
from cmvsd.playback.report import Tally
from tests.daemon.live.rig import virtual


def player_of(size_bytes=10**6, broadcast=False):
    """Returns it with the list of its failures. The test speaks for VLC."""
    source = RawSource("http://a.test/", size_bytes, pooled=False, broadcast=broadcast)
    supply, failures = Stream(source, Access(), 60, Mock()), []
    return RawPlayer(
        source, supply, Mock(), Tally(), None, False, Mock(), failures.append
    ), failures


@pytest.mark.parametrize(
    ("size_bytes", "broadcast", "reason"),
    [(MAX_WHOLE_BYTES + 1, False, "no ranges"), (0, False, "no ranges"), (0, True, "endless")],
)
@virtual
async def test_a_start_that_cannot_be_gone_to_is_not_passed_over(size_bytes, broadcast, reason):
    player, _ = player_of(size_bytes, broadcast)
    with pytest.raises(CmvsdError, match=reason):
        player.start(20, insist=True)
    player.start(20, insist=False)
    assert reason in player.notices[0].message
    assert (player.report().position_s, player.report().resumable) == (0, False)


@pytest.mark.parametrize(
    ("tell", "reason"),
    [
        (lambda player: player.described(40, []), "only 40 s long"),
        (lambda player: player.measured(40), "only 40 s long"),
        (lambda player: player.ended(), "ends before"),
    ],
)
@virtual
async def test_a_start_past_the_end_fails_however_vlc_finds_it_out(tell, reason):
    player, failures = player_of()
    player.start(120, insist=True)
    tell(player)
    assert reason in failures[0]
    assert not player.has_place.is_set()


@pytest.mark.parametrize(("last_s", "codes"), [(12, ["file-cut-short"]), (39, [])])
@virtual
async def test_a_file_that_ends_before_its_length_says_so(last_s, codes):
    player, _ = player_of()
    player.start(0, insist=True)
    player.described(40, [])
    player.ready(0, 0)
    player.moved(last_s, 10**6)
    player.ended()
    assert [notice.code for notice in player.notices] == codes
    assert (player.report().state, player.report().buffer_s) == ("ended", 0)
