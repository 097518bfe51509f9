import pytest
from matplotlib.collections import LineCollection

from cmvsd.demo.plot import _figure
from cmvsd.demo.recording import Recording, Track
from tests.demo.deliveries import delivery


def test_a_stem_is_divided_by_the_bytes_that_each_link_brought():
    viewer = Track("a", [], [delivery("a", b=3, a=1)])
    axes = _figure(Recording("title", {"a": viewer, "b": Track("b")}, {})).axes[0]
    stems = [each for each in axes.collections if isinstance(each, LineCollection)]
    heights = [list(stem.get_segments()[0][:, 1]) for stem in stems]
    assert heights == [pytest.approx([0, 0.25]), pytest.approx([0.25, 1])]
