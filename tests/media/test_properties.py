"""Seeded properties: the lazy arithmetic against a plain expansion, and damaged input."""

import re
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cmvsd.media.presentation import Role
from cmvsd.media.tracks.stretch import ROUNDING_S
from tests.fuzz.targets import EDGE_VALUES, MANIFESTS, TARGETS, check_presentation, manifest
from tests.media.making import audio, mpd, names, opened, s, template, video

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)


@st.composite
def tracks(draw):
    """A template, and the start and end in seconds of each of its segments by name."""
    timescale = draw(st.sampled_from([10, 30_000, 44_100]))
    durations = st.integers(timescale // 2, 4 * timescale)
    offset = draw(st.integers(0, timescale // 4))
    entries, spans, time = [], {}, 0
    for duration, repeats in draw(st.lists(st.tuples(durations, st.integers(0, 5)), min_size=1)):
        gap = draw(st.sampled_from([0, 0, 0, 1, timescale])) if entries else 0
        time += gap
        entries.append(s(t=time if gap else None, d=duration, r=repeats or None))
        for _ in range(repeats + 1):
            span = (time - offset, time + duration - offset)
            spans[f"{len(spans) + 1}@{time}"] = [Fraction(tick, timescale) for tick in span]
            time += duration
    values = {"timescale": timescale, "presentationTimeOffset": offset}
    return template(*entries, media="$Number$@$Time$", **values), spans


@seeded
@given(tracks(), tracks())
def test_each_piece_travels_once_with_the_segment_that_it_starts_in(picture, sound):
    own = picture[0].replace('media="', 'media="v')
    presentation = opened(mpd(video(own), audio(sound[0]), duration=None))
    spans = {f"v{name}": span for name, span in picture[1].items()} | sound[1]
    check_presentation(presentation)

    fetched = []
    both = zip(names(presentation), names(presentation, Role.AUDIO), strict=True)
    for index, (leading, riding) in enumerate(both):
        segment = presentation.segment(index)
        for name in filter(None, [leading, *riding.split("+")]):
            assert segment.start_s <= float(max(spans[name][0], 0)) < segment.end_s + 1e-9
            fetched.append(name)
    picture_end_s = max(end_s for _, end_s in picture[1].values())
    sound_end_s = max(end_s for _, end_s in sound[1].values())
    end_s = sound_end_s if sound_end_s > picture_end_s + ROUNDING_S else picture_end_s
    assert presentation.duration_s == float(end_s)
    assert sorted(fetched) == sorted(name for name, span in spans.items() if span[0] < end_s)


@seeded
@given(st.sampled_from(MANIFESTS), st.data())
def test_odd_values_in_a_manifest_end_only_in_a_media_error(text, data):
    for _ in range(data.draw(st.integers(1, 3))):
        start, end = data.draw(
            st.sampled_from([m.span(1) for m in re.finditer(rb'="(.*?)"', text)])
        )
        text = text[:start] + data.draw(st.sampled_from(EDGE_VALUES)) + text[end:]
    manifest(text)


@pytest.mark.parametrize("name", TARGETS)
@seeded
@given(data=st.data())
def test_damaged_bytes_end_only_in_a_media_error(name, data):
    target, seeds = TARGETS[name]
    damaged = bytearray(data.draw(st.sampled_from(seeds)))
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(damaged)))
        patch = data.draw(st.binary(max_size=4))
        damaged[start : start + data.draw(st.sampled_from([len(patch), 0, 10_000]))] = patch
    target(bytes(damaged))
