import pytest

from cmvsd.daemon.intake import Intake, caption_of
from cmvsd.node.contract.actions import Enqueue, Share
from tests.playback.fakes import EvenPresentation


def segment(shared=False, **sizes_bytes):
    """Returns a segment for which each peer was paid a microcredit a byte."""
    shares = (Share(link, size, 0 if link == "me" else size) for link, size in sizes_bytes.items())
    return Enqueue(EvenPresentation(1).loaded(0), tuple(shares), shared)


def test_bytes_count_for_the_link_that_brought_them_and_a_segment_counts_once():
    intake = Intake()
    intake.add(segment(me=60, hall=40), "me")
    intake.add(segment(me=40, hall=30, attic=30), "me")
    intake.add(segment(shared=True, hall=100), "me")
    assert intake == Intake(
        segments_own=1,
        segments_from_peers=2,
        segments_shared=1,
        bytes_received=300,
        bytes_from_peers=200,
        bytes_saved=100,
        paid=200,
    )


@pytest.mark.parametrize(
    ("enqueued", "caption"),
    [
        (segment(me=9), "Own link"),
        (segment(me=0), "Own link"),
        (segment(me=9, hall=0), "Own link"),
        (segment(hall=9, me=0), "Via hall"),
        (segment(kitchen=5, hall=4), "Via kitchen, hall"),
        (segment(kitchen=5, me=3, hall=1), "Own link + kitchen, hall"),
        (segment(a=5, b=4, c=3, d=2, e=1), "Via a, b, c and 2 more"),
        (segment(shared=True, hall=9), "Copy from hall"),
    ],
)
def test_a_caption_names_the_links_that_brought_bytes(enqueued, caption):
    assert caption_of(enqueued, "me", str) == caption


@pytest.mark.parametrize("peers", [1, 2, 3, 32])
def test_a_caption_stays_short_however_many_long_names_there_are(peers):
    enqueued = segment(me=1, **{f"peer{number}": 1 for number in range(peers)})
    assert len(caption_of(enqueued, "me", lambda link: link * 40)) <= 64
