"""What a video can do without, such as its subtitles, never costs it a link."""

import pytest

from cmvsd.media.presentation import Role
from cmvsd.node.contract import actions, events
from cmvsd.node.contract.messages import Fault
from cmvsd.sim.link import Answer
from cmvsd.sim.video import sized_part
from tests.node.simulated import film

WORDS = sized_part(Role.SUBTITLES, "words", 500)


@pytest.mark.parametrize("fault", [Fault.FORBIDDEN, Fault.DNS, Fault.BUSY])
def test_their_failure_rests_no_link(group, fault):
    group.join("helper", 4.0)
    viewer = group.join("viewer", max_buffer_s=6)
    group.origin = lambda _, download: Answer(refusal=fault if WORDS in download.parts else None)
    player = viewer.play(film(40))
    group.until(lambda: player.played)
    for request in range(10):
        viewer.handle(events.DocumentWanted(request, WORDS, aside=True))
        group.wait(1)
        assert not group.warnings("viewer")
    assert len(group.did("viewer", actions.DocumentFailed)) == 10
    assert group.play_out(100)


def test_they_are_fetched_after_the_last_segment_too(group):
    viewer = group.join("viewer", 20.0)
    viewer.play(film(20))
    group.until(lambda: len(group.did("viewer", actions.Enqueue)) == 10)
    viewer.handle(events.DocumentWanted(1, WORDS, aside=True))
    group.wait(1)
    assert group.did("viewer", actions.DocumentFetched)
