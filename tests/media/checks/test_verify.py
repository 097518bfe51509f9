import pytest

from cmvsd.media.checks.verify import MAX_PRIVATE_BYTES, Verifier
from cmvsd.media.containers.ebml import Id
from cmvsd.media.errors import MediaError
from cmvsd.media.presentation import MAX_DOCUMENT_BYTES, Role
from tests.fuzz.targets import CLUSTER, MP4, verdict, webm
from tests.media.making import INIT, box, ebml, fragment, mpd, sidx, video

PAGE = b"<!DOCTYPE html><html>" + b"Your credit has run out. " * 100
WEBM_INIT = webm()[: webm().index(CLUSTER)]


def name(value):
    return "" if isinstance(value, bytes) else None


@pytest.mark.parametrize(
    ("role", "data"),
    [
        (Role.MANIFEST, b"<!-- a licence -->" + mpd(video()).encode()),
        (Role.MANIFEST, mpd(video()).encode("utf-16")),
        (Role.INDEX, MP4[:50]),
        (Role.INDEX, sidx([(200, 1000)])),
        (Role.INDEX, webm()[:30]),
        (Role.INDEX, ebml(Id.CUES, bytes(40))[:20]),
        (Role.VIDEO_INIT, INIT),
        (Role.AUDIO_INIT, WEBM_INIT),
        (Role.VIDEO, box("styp") + box("emsg") + fragment() * 2),
        (Role.VIDEO, INIT + fragment()),
        (Role.VIDEO, box("note", bytes(600)) + box("more") + fragment()),
        (Role.VIDEO, box("moof") + b"\0\0\0\1mdat" + (20).to_bytes(8) + b"data"),
        (Role.VIDEO, box("moof") + b"\0\0\0\0mdat" + bytes(99)),
        (Role.AUDIO, CLUSTER * 2),
        (Role.AUDIO, ebml(Id.CLUSTER, ebml(Id.SIMPLE_BLOCK, bytes(9)), unknown_size=True)),
    ],
    ids=name,
)
def test_a_good_part_passes_however_it_is_chunked(role, data):
    assert all(verdict(role, data, chunk_bytes) for chunk_bytes in (*range(1, 20), len(data)))


@pytest.mark.parametrize(
    ("role", "data", "cause"),
    [
        (Role.VIDEO, PAGE, "an HTML page in place of a video segment"),
        (Role.AUDIO, b"#EXTM3U\n", "an HLS playlist in place of an audio segment"),
        (Role.VIDEO_INIT, b"", "an empty file"),
        (Role.VIDEO, box("note", PAGE), "unknown kind"),
        (Role.VIDEO, box("note") * 17 + fragment(), "unknown kind"),
        (Role.VIDEO, box("note", bytes(MAX_PRIVATE_BYTES)) + fragment(), "unknown kind"),
        (Role.VIDEO, b"Get free credit now", "unknown kind"),
        (Role.INDEX, (b"G" + bytes(187)) * 4, "MPEG-TS"),
        (Role.VIDEO, INIT + box("mdat", bytes(9)), "a plain video file"),
        (Role.VIDEO, fragment()[:-1], "'mdat' box is truncated"),
        (Role.VIDEO, fragment() + b"\0\0", "truncated inside the header"),
        (Role.VIDEO, fragment() + box("moof"), "truncated before its media"),
        (Role.VIDEO, fragment() + PAGE, "impossible size"),
        (Role.VIDEO, box("moof") + b"\0\0\0\4mdat", "shorter than its own header"),
        (Role.VIDEO, INIT, "truncated before its media"),
        (Role.VIDEO_INIT, fragment(), "no 'moov'"),
        (Role.VIDEO, CLUSTER[:-1], "truncated"),
        (Role.VIDEO, CLUSTER + PAGE, "other data"),
        (Role.VIDEO, WEBM_INIT, "no Cluster"),
        (Role.INDEX, PAGE, "an HTML page"),
        (Role.INDEX, MP4[3:], "unknown kind"),
        (Role.MANIFEST, MP4, "a plain video file"),
        (Role.MANIFEST, b"ID3" + bytes(99), "MP3.*not a DASH manifest"),
        (Role.MANIFEST, b"<!--" + b" " * 20_000, "unknown kind"),
    ],
    ids=name,
)
def test_a_bad_part_is_refused_by_name(role, data, cause):
    def verify():
        verifier = Verifier(role)
        verifier.feed(data)
        verifier.finish()

    with pytest.raises(MediaError, match=cause):
        verify()


@pytest.mark.parametrize("role", sorted(set(Role) - {Role.PAGE, Role.TIME, Role.STREAM}))
def test_a_page_is_refused_before_its_end(role):
    verifier = Verifier(role)

    def trickle():
        for byte in PAGE[:600]:
            verifier.feed(bytes([byte]))

    with pytest.raises(MediaError, match="HTML"):
        trickle()


def test_a_media_segment_may_be_empty():
    assert verdict(Role.VIDEO, b"", 1)
    assert verdict(Role.AUDIO, b"", 1)


def test_a_manifest_is_cut_off_at_its_limit():
    verifier = Verifier(Role.MANIFEST)
    verifier.feed(b"<MPD>".ljust(MAX_DOCUMENT_BYTES))
    with pytest.raises(MediaError, match="larger than 8 MiB"):
        verifier.feed(b" ")
