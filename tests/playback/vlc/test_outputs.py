"""A Pi's sound goes where it can be heard, and its screen keeps its mode."""

import os
import subprocess
import sys

import pytest

from cmvsd.playback.player import Player
from cmvsd.playback.vlc.child.options import Options
from cmvsd.playback.vlc.child.outputs import Outputs, follow_desktop
from tests.playback.boards import (
    DVI_MONITOR,
    FORCED,
    MONITOR,
    PI_3,
    PI_4,
    PI_5,
    TELEVISION,
    ZERO,
    board,
    write,
)
from tests.playback.pattern import FPS, H264, VP9, dash_clip
from tests.playback.screen import HEADLESS_ARGS, PATIENT_ARGS

SERVICE = {"HOME": "/var/lib/cmvsd", "XDG_RUNTIME_DIR": "/run/cmvsd"}


def chosen(root, arguments="", **environment):
    options = Options.from_arguments(arguments.split())
    card = Outputs(options, SERVICE | environment, root).sound_card()
    return card and card.id


@pytest.mark.parametrize(
    ("cards", "first", "second", "card"),
    [
        (PI_3, TELEVISION, None, "vc4hdmi"),
        (ZERO, TELEVISION, None, "vc4hdmi"),
        (PI_4, TELEVISION, None, "vc4hdmi0"),
        (PI_4, None, TELEVISION, "vc4hdmi1"),
        (PI_5, None, TELEVISION, "vc4hdmi1"),
        (PI_5[::-1], TELEVISION, TELEVISION, "vc4hdmi0"),
        (PI_4, FORCED, None, "vc4hdmi0"),
        (PI_4, MONITOR, None, "Headphones"),
        (PI_4[::-1], DVI_MONITOR, None, "Headphones"),
        (PI_4[::-1], None, None, "Headphones"),
        (PI_5, None, MONITOR, "vc4hdmi1"),
        (PI_5, None, None, None),
        ((*PI_4, "Device"), TELEVISION, None, "vc4hdmi0"),
        ((*PI_4, "Device"), MONITOR, None, "Device"),
        (("sndrpihifiberry", *PI_5), TELEVISION, None, "sndrpihifiberry"),
        (("Webcam", *PI_5), TELEVISION, None, "vc4hdmi0"),
        (("PCH", "HDMI"), TELEVISION, None, None),
        ((), None, None, None),
    ],
)
def test_the_card_suits_the_board_and_its_screens(tmp_path, cards, first, second, card):
    assert chosen(board(tmp_path, cards, first, second)) == card


@pytest.mark.parametrize(
    ("arguments", "card"),
    [
        ("--aout=alsa", "vc4hdmi0"),
        ("--aout=pulse", None),
        ("-A dummy", None),
        ("--alsa-audio-device=default", None),
        ("--alsa-audio-device hw:0,0", None),
        ("--drm-vout-display=HDMI-A-2", "vc4hdmi1"),
        ("--drm-vout-display hdmi-2", "vc4hdmi1"),
        ("--drm-vout-display=DSI-1", "Headphones"),
    ],
)
def test_the_owners_options_win(tmp_path, arguments, card):
    assert chosen(board(tmp_path, PI_4, TELEVISION, TELEVISION), arguments) == card


@pytest.mark.parametrize(
    ("file", "text", "card"),
    [
        ("run/cmvsd/pulse/native", "", None),
        ("run/cmvsd/pipewire-0", "", None),
        ("run/user/1000/pipewire-0", "", "vc4hdmi0"),  # another user's
        ("etc/asound.conf", "defaults.pcm.card 0\r\n", None),
        ("etc/asound.conf", "# pcm.!default { type hw }\npcm.mine { type hw }", "vc4hdmi0"),
        ("var/lib/cmvsd/.asoundrc", "pcm.!default {\n type plug\n slave.pcm hw\n}", None),
        ("etc/alsa/conf.d/99-mine.conf", 'pcm.!default "hw:0"', None),
        ("etc/alsa/conf.d/99-pipewire-default.conf", "pcm.!default { type pipewire }", "vc4hdmi0"),
    ],
)
def test_a_sound_server_or_the_owners_default_is_left_alone(tmp_path, file, text, card):
    assert chosen(write(board(tmp_path, PI_4, TELEVISION), {file: text})) == card


@pytest.mark.parametrize("variable", ["ALSA_CARD", "PULSE_SERVER"])
def test_so_is_a_choice_in_the_environment(tmp_path, variable):
    assert chosen(board(tmp_path, PI_4, TELEVISION), **{variable: "1"}) is None


@pytest.mark.parametrize(
    ("arguments", "environment", "kept"),
    [
        ("--vout=drm_vout", {}, True),
        ("--drm-vout-mode=1280x720@50", {}, False),
        ("--drm-vout-source-modeset", {}, False),
        ("", {"WAYLAND_DISPLAY": "wayland-0"}, False),
    ],
)
def test_the_mode_is_kept_unless_the_owner_or_a_desktop_sets_it(arguments, environment, kept):
    assert Outputs(Options.from_arguments(arguments.split()), environment).keeps_mode() == kept


@pytest.mark.parametrize(
    ("named", "sockets", "used"),
    [
        ("wayland-0", ["wayland-0", "wayland-1"], "wayland-0"),
        ("wayland-1", ["wayland-0", "wayland-1"], "wayland-1"),
        ("wayland-0", ["wayland-0.lock", "wayland-1", "wayland-1.lock"], "wayland-1"),
        ("wayland-0", [], None),
        ("/tmp/kiosk", ["wayland-0"], "/tmp/kiosk"),
        ("", ["wayland-0"], ""),
    ],
)
def test_the_desktop_is_found_whatever_its_socket_is_called(tmp_path, named, sockets, used):
    environment = {"XDG_RUNTIME_DIR": "/run/user/1000", "WAYLAND_DISPLAY": named}
    follow_desktop(environment, write(tmp_path, {f"run/user/1000/{name}": "" for name in sockets}))
    assert environment.get("WAYLAND_DISPLAY") == used


INHERIT = """
import ctypes, os, sys
from cmvsd.playback.vlc.child.libvlc import Vlc
player, value = Vlc(sys.argv[1:], print)._player, ctypes.c_uint64()
core = ctypes.CDLL("libvlccore.so.9")
core.var_Inherit(player, b"drm-vout-no-modeset", 0x20, ctypes.byref(value))
os._exit(10 + value.value % 256)
"""


def test_any_vlc_starts_and_its_video_output_would_inherit_no_modeset(screen):
    console = {k: v for k, v in os.environ.items() if not k.endswith("DISPLAY")}
    done = subprocess.run([sys.executable, "-c", INHERIT, *HEADLESS_ARGS], env=console)
    assert done.returncode == 11


ON_A_BOARD = """
import pathlib
from cmvsd.playback.vlc.child.outputs import Outputs
Outputs.__init__.__defaults__ = ({{}}, pathlib.Path({root!r}))
"""
RECORDING_CARDS = """
pcm.sysdefault {{
  @args [ CARD ]
  @args.CARD {{ type string }}
  type file
  file {{ @func concat strings [ "{folder}/" $CARD ".raw" ] }}
  slave.pcm {{ type null }}
}}
"""


async def test_real_vlc_opens_the_card_of_the_port_that_has_the_screen_now(
    viewer, tmp_path, monkeypatch
):
    hooks = {
        "sitecustomize.py": ON_A_BOARD.format(root=str(tmp_path / "pi")),
        "alsa.conf": RECORDING_CARDS.format(folder=tmp_path),
    }
    monkeypatch.setenv("PYTHONPATH", str(write(tmp_path / "hooks", hooks)))
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "hooks/alsa.conf"))
    await viewer.player.close()
    viewer.player = Player("vlc", ("--vout=dummy", "--aout=alsa"), lambda *_: None)
    for screens, card in ((None, TELEVISION), "vc4hdmi1"), ((TELEVISION, None), "vc4hdmi0"):
        board(tmp_path / "pi", PI_4, *screens)
        await viewer.play(dash_clip(2))
        assert any((tmp_path / f"{card}.raw").read_bytes())
    assert not (tmp_path / "Headphones.raw").exists()


@pytest.mark.parametrize("video", [H264, VP9], ids=["h264", "vp9"])
async def test_the_advice_for_software_decoding_plays_any_codec_with_sound(viewer, caplog, video):
    arguments = (*PATIENT_ARGS, "--avcodec-codec=h264", "--avcodec-hw=none")
    await viewer.player.close()
    viewer.player = Player("vlc", arguments, lambda *_: None)
    await viewer.play(dash_clip(2, video))
    viewer.screen.check_played(range(2 * FPS))
    assert viewer.screen.beeps()
    assert (viewer.warnings(), "h264" in caplog.text) == (set(), False)
