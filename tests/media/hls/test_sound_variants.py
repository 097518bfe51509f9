"""A master playlist that states only bandwidths, and has variants that are sound alone."""

import pytest

from cmvsd.media.presentation import Role
from tests.fuzz.playlists import ADTS, SOUND, frame, picture, transport_stream
from tests.media.hls.test_opening import media, variant
from tests.media.making import Origin

SOUNDS = [frame(n / 50, SOUND) for n in range(9)]
SEGMENTS = {
    "both": transport_stream([picture(0.0)], SOUNDS),
    "sound": transport_stream([], SOUNDS),
    "packed": ADTS * 9,
    "gone": None,
}


@pytest.mark.parametrize(
    ("variants", "stated", "kbps", "looks"),
    [
        ({64: "sound", 400: "both"}, "", [400], 1),
        ({32: "packed", 64: "sound", 150: "both", 300: "both"}, "", [150, 300], 3),
        ({64: "both", 200: "both"}, "", [64, 200], 1),
        ({64: "gone", 400: "both"}, "", [64, 400], 1),
        ({64: "sound", 128: "sound"}, "", [64, 128], 2),
        ({500: "both", 900: "both"}, "", [500, 900], 0),
        ({64: "both", 200: "both"}, "RESOLUTION=128x72", [64, 200], 0),
    ],
)
def test_the_lowest_are_left_out_if_they_have_no_picture(variants, stated, kbps, looks):
    entries = (variant(f"{rate}.m3u8", 1000 * rate, stated) for rate in variants)
    files = {"video.mpd": "\n".join(["#EXTM3U", *entries])}
    for rate, content in variants.items():
        files[f"{rate}.m3u8"] = media(f"{rate}-", 2, 2)
        if SEGMENTS[content]:
            files[f"{rate}-0"] = SEGMENTS[content]
    origin = Origin(files)
    ladder = origin.open().segment(0).ladder
    assert [round(1000 * track.bitrate_mbps) for track in ladder] == kbps
    assert sum(parts[0].role is Role.VIDEO for parts in origin.rounds) == looks
