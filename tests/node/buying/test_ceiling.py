import pytest

from cmvsd.media.ceiling import Ceiling, load
from cmvsd.node.contract.events import CeilingChanged
from tests.node.simulated import film


@pytest.mark.parametrize("valuation", ["lookahead", "paper"])
def test_no_level_above_the_ceiling_is_bought_until_it_is_raised(group, valuation):
    video = film(200)
    group.join("helper", 20.0)
    viewer = group.join("viewer", 20.0, valuation=valuation, quality_desire=5)
    viewer.handle(CeilingChanged(Ceiling(other_codecs=load(video.segment(0).ladder[1]))))
    player = viewer.play(video)
    group.wait(30)
    assert max(arrival.level for arrival in player.arrivals.values()) == 1
    viewer.handle(CeilingChanged(Ceiling()))
    group.wait(30)
    assert max(arrival.level for arrival in player.arrivals.values()) == 2


def test_the_lightest_level_plays_where_all_are_above_the_ceiling(group):
    viewer = group.join("viewer", 20.0)
    viewer.handle(CeilingChanged(Ceiling(other_codecs=1)))
    player = viewer.play(film(20))
    assert group.play_out(30)
    assert {arrival.level for arrival in player.played} == {0}
