"""The baseline for what a viewer gets: VLC on the manifest, adapting by itself.

    python -m benchmarks.plain_vlc FOLDER [VLC_OPTION ...]

It loads libvlc, prints a line, and then plays the URL that it reads. Each later line is a position
to go to. What it shows is recorded in FOLDER by the same probe as the daemon's VLC.
"""

import sys

import vlc

from tests.playback.probe.sitecustomize import attach

if __name__ == "__main__":
    attach(sys.argv[1])
    print(flush=True)
    url = input()
    instance = vlc.Instance(["--quiet", *sys.argv[2:]])
    player = instance.media_player_new()
    player.set_mrl(url)
    player.play()
    for line in sys.stdin:
        player.set_time(round(1000 * float(line)))
