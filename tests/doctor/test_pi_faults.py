"""Raspberry Pi OS's faults, from a Pi's /sys and from what systemctl and nmcli print."""

import shlex

import pytest

from cmvsd.config.loading import load_config
from cmvsd.config.schema import PlayerConfig
from cmvsd.doctor import running
from cmvsd.doctor.devices import check_device_access
from cmvsd.doctor.outputs import check_outputs
from cmvsd.doctor.player import check_player
from cmvsd.doctor.radios import check_access_points, check_modem
from cmvsd.doctor.service import check_service, read_service
from cmvsd.playback.vlc.child.options import Options
from tests.playback.boards import MONITOR, PI_4, PI_5, TELEVISION, board, write

UUID = "bb575cb3-1915-4ba1-a457-eef9274aad11"
MODULES = "modprobe@drm.service modprobe@snd.service"
UNIT = """LoadState=loaded
MainPID=412
Environment=HOME=/var/lib/cmvsd "NOTE=two words" {environment}
DeviceAllow=char-drm rw
DeviceAllow=char-alsa rw
DeviceAllow=char-media rw
Wants={wants}
After=sound.target {after}"""
LOADED = {"sys/module/drm/initstate": "live", "sys/module/snd/initstate": "live"}
DESKTOP = "XDG_RUNTIME_DIR=/run/user/1000 DISPLAY=:0"


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """`tools(name={last argument: output})` makes these the only programs that there are."""

    def install(**answers):
        for name, outputs in answers.items():
            cases = "".join(f"*{k}) echo {shlex.quote(v)} ;;\n" for k, v in outputs.items())
            write(tmp_path, {f"bin/{name}": f'#!/bin/bash\ncase "$*" in\n{cases}esac\n'})
            (tmp_path / "bin" / name).chmod(0o755)

    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr("cmvsd.doctor.programs._ADMINISTRATORS", "")
    return install


def verdicts(findings):
    return {each.code: each.level for each in findings}


def outputs(root, arguments="", **environment):
    return list(check_outputs(Options.from_arguments(arguments.split()), environment, root))


@pytest.mark.parametrize(
    ("screen", "arguments", "files", "level", "words"),
    [
        (TELEVISION, "", {}, "ok", "screen on HDMI-A-2"),
        (TELEVISION, "--alsa-audio-device=hdmi:CARD=vc4hdmi1,DEV=0", {}, "ok", "HDMI-A-2"),
        (TELEVISION, "--alsa-audio-device=sysdefault:vc4hdmi0", {}, "problem", "has no screen"),
        (TELEVISION, "--alsa-audio-device=plughw:2,0", {}, "problem", "lacks the format"),
        (TELEVISION, "--alsa-audio-device=hw:0,0", {}, "note", "card Headphones"),
        (TELEVISION, "--alsa-audio-device=mine", {}, "note", "player.vlc_args decides"),
        (TELEVISION, "", {"etc/asound.conf": "defaults.pcm.card 0"}, "note", "/etc/asound.conf"),
        (TELEVISION, "", {"run/pulse/native": ""}, "ok", "sound server"),
        (TELEVISION, "--aout=alsa", {"run/pulse/native": ""}, "note", "ALSA's default"),
        (MONITOR, "", {}, "note", "reports no speakers"),
    ],
)
def test_where_the_sound_goes_and_the_remedy(tmp_path, screen, arguments, files, level, words):
    root = write(board(tmp_path, PI_4, None, screen), files)
    (finding,) = outputs(root, arguments)
    assert (finding.level, words in finding.message) == (level, True)
    if level != "ok":
        remedy = next(word for word in finding.message.split() if word.startswith("--"))
        (mended,) = outputs(root, f"{arguments} {remedy}")
        assert mended.message == "The sound goes to the screen on HDMI-A-2."


def test_a_default_that_raspi_config_wrote_for_another_user_is_pointed_out(tmp_path):
    root = write(board(tmp_path, PI_4, TELEVISION), {"home/pi/.asoundrc": "pcm.!default { }"})
    assert "/home/pi/.asoundrc" in outputs(root)[-1].message
    assert "sound-default-unseen" not in verdicts(outputs(root, HOME="/home/pi"))


@pytest.mark.parametrize(
    ("cards", "screen", "arguments"),
    [(("PCH",), TELEVISION, ""), (PI_5, None, ""), (PI_4, TELEVISION, "--no-audio")],
)
def test_nothing_is_said_of_sound_where_there_is_no_choice(tmp_path, cards, screen, arguments):
    assert outputs(board(tmp_path, cards, screen), arguments) == []


@pytest.mark.parametrize(
    ("arguments", "module", "found"),
    [
        ("--avcodec-hw none", "bcm2835_codec", {"decoder-still-on": "problem"}),
        ("--avcodec-hw=none --avcodec-codec h264", "bcm2835_codec", {}),
        ("--avcodec-hw=none", "i915", {}),
        ("--drm-vout-source-modeset", "vc4", {"mode-setting": "note"}),
        ("--drm-vout-source-modeset --drm-vout-no-modeset", "vc4", {}),
    ],
)
def test_options_that_mislead_on_a_pi(tmp_path, arguments, module, found):
    root = write(tmp_path, {f"sys/module/{module}/initstate": "live"})
    assert verdicts(outputs(root, arguments)) == found


def service(tools, root, wants=MODULES, after=MODULES, environment=""):
    unit = UNIT.format(wants=wants, after=after, environment=environment)
    tools(systemctl={"cmvsd.service": unit})
    return list(check_service(read_service(root), root))


def test_the_unit_must_both_want_and_follow_each_module_that_it_needs(tools, tmp_path):
    assert service(tools, tmp_path, "", "") == []  # they are built in, or there is no such device
    write(tmp_path, LOADED)
    assert verdicts(service(tools, tmp_path)) == {"module-order": "ok"}
    for half in ("wants", "after"):
        (finding,) = service(tools, tmp_path, **{half: "modprobe@drm.service"})
        assert (finding.level, "`Wants=modprobe@snd.service`" in finding.message) == ("problem", 1)


def test_a_wayland_desktop_needs_its_variable_in_the_running_service(tools, tmp_path):
    assert service(tools, tmp_path, environment=DESKTOP) == []  # X11
    write(tmp_path, {"run/user/1000/wayland-1": "", "run/user/1000/wayland-1.lock": ""})
    (finding,) = service(tools, tmp_path, environment=DESKTOP)
    assert "`Environment=WAYLAND_DISPLAY=wayland-1`" in finding.message
    mended = f"{DESKTOP} WAYLAND_DISPLAY=wayland-0"
    assert service(tools, tmp_path, environment=mended) == []
    write(tmp_path, {"proc/412/environ": DESKTOP.replace(" ", "\0") + "\0"})
    assert verdicts(service(tools, tmp_path, environment=mended)) == {"no-wayland": "problem"}


def test_the_service_is_judged_by_its_own_environment_and_only_for_its_config(tools, tmp_path):
    root = write(board(tmp_path, PI_4, TELEVISION), {**LOADED, "run/user/1000/pipewire-0": ""})
    service(tools, root, wants="", environment=DESKTOP)
    found = {each.code: each for each in check_player(PlayerConfig(), of_service=True, root=root)}
    assert found["module-order"].level == "problem"
    assert "sound server" in found["sound"].message
    assert "module-order" not in verdicts(check_player(PlayerConfig(), root=root))


def test_there_may_be_no_systemd_or_no_unit(tools, tmp_path):
    assert read_service(tmp_path) is None
    tools(systemctl={"cmvsd.service": "LoadState=not-found\nMainPID=0"})
    assert read_service(tmp_path) is None


def test_the_daemon_notices_a_device_that_it_is_barred_from(tmp_path, monkeypatch):
    write(tmp_path, {"dev/snd/pcmC0D0p": "", "dev/video10": "", "cmvsd.toml": ""})
    (tmp_path / "dev/video10").chmod(0)
    assert list(check_device_access(tmp_path)) == []
    (tmp_path / "dev/dri").mkdir()
    # It is immutable, so access(2) fails with EPERM, as for a device that a control group bars.
    (tmp_path / "dev/dri/card1").symlink_to("/proc/self/ns/net")
    monkeypatch.setattr(running, "Path", lambda _: tmp_path)
    notices = running.running_notices(load_config(tmp_path / "cmvsd.toml"))
    assert "from /dev/dri/card1, as" in {n.code: n.message for n in notices}["devices-barred"]
    assert "devices-barred" not in running.CODES  # or the doctor would not repeat it


@pytest.mark.parametrize(
    ("state", "mode", "security", "pmf", "level"),
    [
        ("no:yes", "ap", "wpa-psk", 0, "problem"),
        ("no:yes", "ap", "wpa-psk", 3, "problem"),
        ("yes:no", "ap", "wpa-psk", 0, "note"),
        ("no:yes", "ap", "wpa-psk", 1, None),
        ("no:no", "ap", "wpa-psk", 0, None),
        ("no:yes", "ap", "sae", 0, None),
        ("no:yes", "infrastructure", "wpa-psk", 0, None),
    ],
)
def test_protected_management_frames(tools, tmp_path, state, mode, security, pmf, level):
    profile = (
        f"connection.id:my: \\ap\x1b[2J\n802-11-wireless.mode:{mode}\n"
        f"802-11-wireless-security.key-mgmt:{security}\n802-11-wireless-security.pmf:{pmf}"
    )
    tools(nmcli={"show": f"a562f538:gsm:no:yes\n{UUID}:802-11-wireless:{state}", UUID: profile})
    assert list(check_access_points(tmp_path)) == []  # another machine's WiFi
    write(tmp_path, {"sys/bus/sdio/drivers/brcmfmac/mmc1:0001:1/vendor": "0x02d0"})
    findings = list(check_access_points(tmp_path))
    assert [each.level for each in findings] == ([level] if level else [])
    for finding in findings:
        assert f"modify {UUID} wifi-sec.pmf disable" in finding.message
        assert finding.message.isprintable()


@pytest.mark.parametrize(
    "port", ["sys/class/usbmisc/cdc-wdm0", "sys/bus/usb-serial/drivers/option1/ttyUSB2"]
)
def test_a_modem_needs_modem_manager(tools, tmp_path, port):
    def examine(uplink="wwan0"):
        return [(each.level, each.message.split("`")[1]) for each in check_modem(uplink, tmp_path)]

    assert examine() == []
    write(tmp_path, {f"{port}/uevent": ""})
    assert examine() == [("problem", "sudo apt install modemmanager")]
    assert (examine("any")[0][0], examine("none")) == ("note", [])
    tools(ModemManager={}, systemctl={"ModemManager.service": "ActiveState=inactive"})
    assert "enable --now ModemManager" in examine()[0][1]
    tools(systemctl={"ModemManager.service": "ActiveState=active"})
    assert examine() == []
