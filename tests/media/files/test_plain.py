"""Plain files, opened from an origin in memory, against what ffprobe reads in them."""

import json
import subprocess
import zlib

import pytest

from cmvsd.media.containers import mp4, webm
from cmvsd.media.errors import MediaError
from cmvsd.media.files import cuts, mp4_fragments, plain
from cmvsd.media.presentation import Body, Role
from cmvsd.media.raw import MAX_WHOLE_BYTES, RawSource
from cmvsd.media.source import Source
from cmvsd.media.tracks.segments import length
from tests.media.files.plain_files import APART, LAYOUTS, SECONDS, plain_file
from tests.media.making import FOLDER, Origin, box
from tests.playback.pattern import FPS
from tests.playback.raw_files import FILMS, SOUNDS, bilingual_film, raw_file, with_edits

pytestmark = pytest.mark.lengthy

H264 = LAYOUTS["index-last.mp4"]


def opened(data, source=None, **preferences):
    origin = Origin({"f": data})
    return origin, origin.open(FOLDER + "f", source or Source(Role.INDEX), **preferences)


def samples(origin, presentation, index):
    parts = presentation.parts(index, 0)
    data = b"".join(part.prefix + origin.fetch(part).data for part in parts)
    track = presentation.segment(index).ladder[0]
    return (webm if track.container == "webm" else mp4).read_samples(b"", data, track.time_offset_s)


def all_samples(origin, presentation):
    return [s for index in range(len(presentation)) for s in samples(origin, presentation, index)]


def probed(path, stream):
    words = "ffprobe -v error -of json -show_data_hash adler32 -show_entries"
    command = [*words.split(), "packet=pts_time,data_hash", "-select_streams", stream, path]
    packets = json.loads(subprocess.check_output(command))["packets"]
    return [(float(p["pts_time"]), int(p["data_hash"].partition(":")[2], 16)) for p in packets]


def check_frames(found, path, stream):
    expected = probed(path, stream)
    assert [zlib.adler32(sample.data) for sample in found] == [hashed for _, hashed in expected]
    # ffprobe takes Opus's own delay off its times.
    assert [s.pts_s for s in found] == pytest.approx([at for at, _ in expected], abs=0.008)


def fetched_bytes(rounds):
    return sum(length(part.resource.byte_range) for parts in rounds for part in parts)


@pytest.mark.parametrize("name", [*LAYOUTS, APART])
def test_every_frame_comes_once_in_segments_that_begin_with_a_key_frame(name):
    path = plain_file(name)
    origin, presentation = opened(path.read_bytes())
    assert presentation.duration_s == pytest.approx(SECONDS, abs=0.15)
    assert len(presentation) == 3
    assert presentation.notes == ()
    for index in range(3):
        first = next(s for s in samples(origin, presentation, index) if s.format.video)
        assert first.key
        assert first.pts_s == pytest.approx(presentation.segment(index).start_s, abs=0.1)
    found = all_samples(origin, presentation)
    check_frames([sample for sample in found if sample.format.video], path, "v")
    check_frames([sample for sample in found if not sample.format.video], path, "a")


def test_tracks_that_lie_apart_are_fetched_without_what_is_between():
    _, presentation = opened(plain_file(APART).read_bytes())
    bought = [presentation.parts(index, 0) for index in range(3)]
    assert [len(parts) for parts in bought] == [2, 2, 2]
    assert fetched_bytes(bought) < plain_file("index-first.mp4").stat().st_size
    assert fetched_bytes(bought) == sum(presentation.segment(n).sizes_bytes[0] for n in range(3))


def test_the_track_has_what_the_decoders_ceiling_is_judged_by():
    (track,) = opened(plain_file("index-last.mp4").read_bytes())[1].segment(0).ladder
    assert (track.codec[:7], track.width, track.height, track.frame_rate) == (
        "avc1.64",
        128,
        72,
        25,
    )


def test_an_index_at_the_end_is_found_without_reading_the_frames():
    data = plain_file("index-last.mp4").read_bytes()
    at = data.rindex(b"moov") - 4
    origin, _ = opened(data[:at] + box("free", bytes(10**7)) + data[at:])
    assert len(origin.rounds) <= 4
    assert fetched_bytes(origin.rounds) < 60_000


def test_opening_again_reads_only_the_head():
    source, data = Source(Role.INDEX), plain_file("index-last.mp4").read_bytes()
    _, first = opened(data, source)
    origin, again = opened(data, source)
    assert len(origin.rounds) == 1
    assert again.segment(1) == first.segment(1)


@pytest.mark.parametrize("name", ["mfra.mp4", "sidx.mp4", "sidx-for-each.mp4"])
def test_an_index_of_fragments_spares_the_walk(name, monkeypatch):
    monkeypatch.setattr(mp4_fragments, "MAX_WALKED_FRAGMENTS", 2)
    assert len(opened(plain_file(name).read_bytes())[1]) == 3
    assert not opened(plain_file("no-index.mp4").read_bytes())[1].indexed


@pytest.mark.parametrize("name", ["index-last.mp4", "mfra.mp4", "cues-last.webm"])
def test_a_long_range_is_split(name, monkeypatch):
    origin, presentation = opened(plain_file(name).read_bytes())
    whole = all_samples(origin, presentation)
    monkeypatch.setattr(cuts, "MAX_RANGE_BYTES", 5000)
    origin, presentation = opened(plain_file(name).read_bytes())
    assert max(length(part.resource.byte_range) for part in presentation.parts(0, 0)) == 5000
    assert all_samples(origin, presentation) == whole


def test_the_sound_is_chosen_by_language():
    languages = "-metadata:s:a:0 language=eng -metadata:s:a:1 language=deu -b:a:1 24k"
    path = plain_file("two.mp4", f"-map 0 -map 1 -map 1 {H264} {languages}", 2)
    for language, stream in (("de", "a:1"), (None, "a:0")):
        found = all_samples(*opened(path.read_bytes(), language=language))
        check_frames([sample for sample in found if not sample.format.video], path, stream)


def test_sound_alone_plays():
    path = plain_file("sound.m4a", "-vn -c:a aac")
    origin, presentation = opened(path.read_bytes())
    assert len(presentation) == 3
    check_frames(all_samples(origin, presentation), path, "a")


def test_sound_that_cannot_be_played_is_named():
    _, presentation = opened(plain_file("pcm.mov", f"{H264} -c:a pcm_s16le", 1).read_bytes())
    assert "without sound" in presentation.notes[0]
    assert "'sowt'" in presentation.notes[0]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (
            "drm.mp4",
            f"{H264} -encryption_scheme cenc-aes-ctr -encryption_key {'0' * 32} "
            f"-encryption_kid {'0' * 32}",
            "DRM",
        ),
    ],
)
def test_a_file_that_does_not_play_is_refused_by_name(name, options, message):
    with pytest.raises(MediaError, match=message):
        opened(plain_file(name, options, 1).read_bytes())


@pytest.mark.parametrize("name", FILMS | SOUNDS)
def test_what_cannot_be_cut_in_full_goes_to_vlc_in_blocks_that_make_up_the_file(name):
    data = raw_file(name).read_bytes()
    origin, raw = opened(data, Source(Role.INDEX, for_vlc=True))
    assert isinstance(raw, RawSource)
    assert len(origin.rounds) <= 3
    assert raw.indexed == (name not in ("no-cues.webm", "fragments.mp4"))
    assert b"".join(origin.fetch(*raw.parts(n, 0)).data for n in range(len(raw))) == data


def test_what_follows_a_matroska_files_segment_is_not_fetched():
    data = raw_file("film.mkv").read_bytes()
    _, raw = opened(data + bytes(10**6), Source(Role.INDEX, for_vlc=True))
    (last,) = raw.parts(len(raw) - 1, 0)
    assert (last.resource.byte_range[1], last.file_bytes) == (len(data) - 1, len(data) + 10**6)


def test_a_file_with_subtitles_goes_to_vlc_only_where_that_is_the_output(tmp_path):
    data = bilingual_film(tmp_path, "two.mp4", "mov_text").read_bytes()
    assert isinstance(opened(data, Source(Role.INDEX, for_vlc=True))[1], RawSource)
    assert len(opened(data)[1]) == 3


@pytest.mark.parametrize(
    "stretches_s", [[(2, 5)], [(0, 4)], [(1.6, 4.4)], [(0, 2), (4, 7)], [(5, 6), (1, 3)]]
)
def test_an_edit_list_keeps_only_its_stretches(stretches_s):
    data = plain_file("index-last.mp4").read_bytes()
    frames = [s for s in all_samples(*opened(data)) if s.format.video]
    numbers = {bytes(frame.data): round(frame.pts_s * FPS) for frame in frames}
    origin, presentation = opened(with_edits(data, stretches_s), Source(Role.INDEX, for_vlc=True))
    assert presentation.duration_s == pytest.approx(sum(b - a for a, b in stretches_s), abs=0.01)
    segments = [presentation.segment(index) for index in range(len(presentation))]
    for period, (from_s, to_s) in enumerate(stretches_s):
        own = [segment for segment in segments if segment.period == period]
        found = [s for segment in own for s in samples(origin, presentation, segment.index)]
        pictures = [sample for sample in found if sample.format.video]
        assert pictures[0].key
        for picture in pictures:
            source_s = numbers[bytes(picture.data)] / FPS
            assert picture.pts_s - own[0].start_s == pytest.approx(source_s - from_s, abs=0.001)
            assert from_s - 1 < source_s < to_s
        assert len(pictures) >= (to_s - from_s) * FPS - 3
        sounds_s = [s.pts_s - own[0].start_s for s in found if not s.format.video]
        assert (sounds_s[0], sounds_s[-1]) == pytest.approx((0, to_s - from_s), abs=0.03)


def test_a_file_that_is_cut_short_says_so():
    with pytest.raises(MediaError, match="cut short"):
        opened(plain_file("index-last.mp4").read_bytes()[:-100])
    origin, presentation = opened(plain_file("index-first.mp4").read_bytes()[:-100])
    assert samples(origin, presentation, 0)
    with pytest.raises(MediaError, match="shorter than its index says"):
        samples(origin, presentation, 2)


def without_ranges(name, file_bytes):
    head = Body(plain_file(name).read_bytes()[:4000], FOLDER, file_bytes=file_bytes)
    with pytest.raises(StopIteration) as done:
        next(plain.read_single_file(FOLDER, head, {}, for_vlc=True))
    return done.value.value[1]


@pytest.mark.parametrize("file_bytes", [0, MAX_WHOLE_BYTES + 1])
def test_an_index_that_is_out_of_reach_is_refused_by_the_files_head(file_bytes):
    with pytest.raises(MediaError, match=r"no ranges.*faststart"):
        without_ranges("index-last.mp4", file_bytes)
    assert without_ranges("index-last.mp4", MAX_WHOLE_BYTES).format == "MP4"
    for name in ("index-first.mp4", "no-index.mp4"):
        assert without_ranges(name, file_bytes).format == "MP4"
