"""libvlc passes over an option that another one outweighs, and says so only in its debug log."""

import re
import subprocess
import sys

from cmvsd.playback.vlc.child.libvlc import _STREAM_OPTIONS
from tests.playback.screen import why_no_vlc

OPEN_A_PIPE = """
import sys, threading, vlc
instance, ended = vlc.Instance("-vv"), threading.Event()
player = instance.media_new("fd://0", *sys.argv[1:]).player_new_from_media()
events = player.event_manager()
for kind in (vlc.EventType.MediaPlayerEndReached, vlc.EventType.MediaPlayerEncounteredError):
    events.event_attach(kind, lambda _: ended.set())
player.play()
ended.wait(60)
"""


def test_vlc_keeps_no_more_of_the_pipe_than_it_is_told(unavailable):
    if reason := why_no_vlc():
        unavailable(reason)
    command = [sys.executable, "-c", OPEN_A_PIPE, *_STREAM_OPTIONS]
    log = subprocess.run(command, input="", capture_output=True, text=True).stderr
    assert re.findall(r"using (\d+) bytes buffer", log) == [str(4 * 2**20)]
