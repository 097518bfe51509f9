"""The Debian package as arm64 and as armhf, under emulation. `make test-arm` builds it first."""

import json
import shutil

import pytest

from tests.deploy.emulation import EMULATORS, ArmSystem
from tests.deploy.machine import SUITES, built_package
from tests.e2e.books import wait_for_agreement
from tests.e2e.test_subtitles import dash, showings
from tests.playback.conftest import screen, x_server  # noqa: F401
from tests.playback.pattern import FPS, H264, MANIFEST, encode
from tests.playback.screen import PATIENT_ARGS

# ruff: noqa: F811  # the fixtures imported above
pytestmark = [pytest.mark.slow, pytest.mark.timeout(1800)]

MACHINES = {"arm64": "aarch64 64\n", "armhf": "armv7l 32\n"}
CUES = [(0.8, 2.0, "HH"), (2.6, 3.8, "H" * 6), (4.6, 5.8, "H" * 10), (6.4, 7.6, "H" * 14)]
PATIENCE_S = 180
FEW_PICTURES = f"{H264} -r 5 -g 5 -keyint_min 5"  # which an emulated decoder keeps up with


@pytest.fixture(scope="module", params=[f"{s}-{a}" for s in SUITES for a in EMULATORS])
def arm(request, tmp_path_factory):
    suite, architecture = request.param.split("-")
    root = tmp_path_factory.mktemp(request.param) / "root"
    system = ArmSystem(root, built_package(), suite, architecture)
    machine = "import os, sys; print(os.uname().machine, sys.maxsize.bit_length() + 1)"
    assert system.run(machine) == MACHINES[architecture]
    yield system
    shutil.rmtree(root)


def test_a_viewer_plays_from_https_through_a_helper_with_subtitles(arm, netlab, screen, tmp_path):
    netlab.tls = True
    helper = netlab.device("helper", uplink_mbps=8)
    player = {"output": "vlc", "vlc_args": [*PATIENT_ARGS]}
    viewer = netlab.device("viewer", None, {"player": player, "viewer": {"subtitles": "en"}})
    # qemu 7 lacks socket options that mDNS needs.
    viewer.configure({"group": {"peers": [helper.host.wifi_address]}})
    viewer.environment |= screen.environment
    helper.python = viewer.python = (str(arm.launcher),)
    folder = dash(tmp_path / "film", ("stpp", "vtt"), FEW_PICTURES, en=CUES)
    screen.watch_ink()
    netlab.start(timeout_s=PATIENCE_S)

    viewer.post("volume", percent=80)
    viewer.play(netlab.origin.add_folder("film", folder, MANIFEST))
    status = viewer.wait_for_state("ended", PATIENCE_S)
    numbers = [round(time_s * FPS) for time_s, _ in screen.inks()]
    print(f"{len(set(numbers))} of 40 pictures, and the texts {showings(screen)}")
    assert numbers == sorted(numbers)
    assert len(set(numbers) & set(range(8 * FPS))) >= 30
    assert len({width for *_, (width, _) in showings(screen)}) == len(CUES)
    assert max(screen.peaks()) == pytest.approx(0.7 * 0.8**3 * 2**15, rel=0.25)
    assert not {w["code"] for w in status["warnings"]} & {
        "internal-error",
        "no-sound",
        "no-picture",
    }

    assert {served.client for served in netlab.origin.log()} == {helper.host.uplink_address}
    assert wait_for_agreement(helper, viewer)["helper", "viewer"] > 0
    checks = json.loads(helper.cli("doctor", "--json", timeout_s=PATIENCE_S).stdout)["checks"]
    assert {"uplink", "wifi", "route", "daemon"} <= {each["code"] for each in checks}
    assert (helper.stop(), viewer.stop()) == (0, 0)


# Structs, unions, va_list and 64-bit arguments are each passed in their own way on ARM.
PLAY_IN_A_WINDOW = """
import ctypes, json, os, queue, sys
from cmvsd.playback.vlc.child.libvlc import Vlc
inbox, events = queue.SimpleQueue(), []
vlc = Vlc(sys.argv[2:], inbox.put)
core = vlc._core
vlc.load_text_renderer()
vlc.open_window()
vlc.play(os.open(sys.argv[1], os.O_RDONLY), ())
def wait_for(kind):
    events.append(inbox.get(timeout=180))
    while events[-1].kind != kind:
        events.append(inbox.get(timeout=180))
    return events[-1]
wait_for("picture")
while not (time_s := wait_for("time").time_s) or vlc.counts().pictures_shown < 10:
    pass
vlc.set_caption("through a helper")
vlc.set_volume(50)
core._core.var_SetChecked(core._root, b"key-pressed", 0x30, ctypes.c_int64(0x210000))
seen = {
    "kinds": [event.kind for event in events],
    "lines": [event.text for event in events],
    "time_s": time_s,
    "sounds": vlc.counts().sounds_played,
    "window": vlc._player.get_xwindow(),
    "outputs": [len(list(core._outputs(kind))) for kind in (b"audio output", b"video output")],
    "gain": core._owners_gain,
    "key": wait_for("key").text,
}
print(json.dumps(seen), flush=True)
os._exit(0)
"""


def test_every_call_into_libvlc_and_xcb_gets_its_values_across(arm, x_server):
    clip = encode(f"-s 256x144 {FEW_PICTURES} -c:a aac -movflags faststart a.mp4".split(), 90)
    options = "--aout=dummy --no-drop-late-frames --avcodec-hw=none --no-disable-screensaver"
    seen = json.loads(
        arm.run(PLAY_IN_A_WINDOW, clip / "a.mp4", "--width=256", "--gain=0.5", *options.split())
    )
    assert "buffered" in seen["kinds"]
    assert 'using text renderer module "freetype"' in seen["lines"]
    assert 'using vout display module "xcb_x11"' in seen["lines"]
    assert 0 < seen["time_s"] < 90
    assert 0 < seen["sounds"] < 5000
    assert seen["window"]
    assert (seen["outputs"], seen["gain"], seen["key"]) == ([1, 1], 0.5, "back")
