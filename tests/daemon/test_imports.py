import subprocess
import sys

UNNEEDED = (
    "cryptography",
    "cmvsd.media.dash",
    "cmvsd.media.files",
    "cmvsd.media.hls",
    "cmvsd.media.subtitles.sheets",
    "cmvsd.net.pages",
    "cmvsd.playback.browser",
    "cmvsd.playback.feed.unpacking",
    "cmvsd.playback.vlc",
)


def test_a_device_that_only_helps_loads_no_parser_player_or_cipher():
    program = "import sys, cmvsd.cli.run; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "cmvsd.daemon.daemon" in loaded
    assert [name for name in loaded if name.startswith(UNNEEDED)] == []
