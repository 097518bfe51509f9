from cmvsd.media.choice import Preferences
from cmvsd.media.opening import open_presentation
from tests.media.making import (
    INIT,
    URL,
    Origin,
    base_url,
    element,
    fragment,
    mpd,
    sidx,
    video,
)


def opened_with(token, indexes):
    """The presentation, and how many rounds of requests it took."""
    manifest = mpd(video(base_url(f"{token}/f"), element("SegmentBase")), duration=None)
    data = INIT + sidx([(200, 2000)] * 2) + fragment() * 2
    origin = Origin({"video.mpd": manifest, f"{token}/f": data})
    opening, bodies = open_presentation(URL, Preferences(), indexes), None
    rounds = 0
    while True:
        try:
            bodies = tuple(map(origin.fetch, opening.send(bodies)))
        except StopIteration as done:
            return done.value, rounds
        rounds += 1


def test_a_video_that_is_opened_again_has_the_new_urls_and_fetches_no_index():
    indexes = {}
    (first, rounds), (again, fewer) = opened_with("old", indexes), opened_with("new", indexes)
    assert (rounds, fewer) == (2, 1)
    assert again.segment(1) == first.segment(1)
    assert again.parts(1, 0) == opened_with("new", {})[0].parts(1, 0) != first.parts(1, 0)
