import time

import pytest

from cmvsd.config.group_key import new_group_key
from cmvsd.config.loading import load_config
from cmvsd.config.schema import PlayerConfig
from cmvsd.doctor.clock import check_clock
from cmvsd.doctor.files import check_files
from cmvsd.doctor.player import check_display, check_player
from cmvsd.ledger.clock import ClockReading

WEEK_S = 7 * 86_400


@pytest.mark.parametrize(
    ("offset_s", "confirmed", "code"),
    [
        (0, True, "clock"),
        (0, False, "clock-unsynchronized"),
        (-2900 * WEEK_S, False, "clock-wrong"),
        (3000 * WEEK_S, False, "clock-wrong"),
    ],
)
def test_the_date_is_judged_without_asking_the_internet(offset_s, confirmed, code):
    assert check_clock(ClockReading(time.time() + offset_s, 0, confirmed), False).code == code


def test_a_missing_libvlc_is_a_problem_unless_it_is_not_needed(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHON_VLC_LIB_PATH", str(tmp_path / "libvlc.so"))
    vlc = next(check_player(PlayerConfig()))
    assert (vlc.level, vlc.code) == ("problem", "no-vlc")
    assert "apt install" in vlc.message
    assert [each.level for each in check_player(PlayerConfig(output="none"))] == ["ok"]


def test_libvlc_is_tried_with_the_configured_options(unavailable):
    if (plain := next(check_player(PlayerConfig()))).level != "ok":
        unavailable(plain.message)
    assert "vlc_args" in next(check_player(PlayerConfig(vlc_args=("--no-such",)))).message


@pytest.mark.parametrize(
    ("screen", "desktop", "installed_for", "level", "words"),
    [
        ("connected", False, "console", "ok", "HDMI-A-1"),
        ("disconnected", False, "console", "problem", "setup --display none"),
        ("disconnected", False, None, "problem", 'player.output = "none"'),
        ("connected", True, "console", "problem", "--display desktop"),
        ("connected", True, "desktop", "ok", "desktop session"),
        ("connected", False, "desktop", "problem", "--display console"),
        ("connected", True, None, "note", "from inside the desktop"),
    ],
)
def test_the_display(tmp_path, monkeypatch, screen, desktop, installed_for, level, words):
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    files = {"sys/class/drm/card1-HDMI-A-1/status": screen + "\n"}
    for name, text in (files | ({"run/user/1000/wayland-0": ""} if desktop else {})).items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    finding = check_display(tmp_path, installed_for)
    assert (finding.level, words in finding.message) == (level, True)


def test_a_key_file_must_exist_and_be_private(tmp_path):
    def problems():
        findings = check_files(load_config(tmp_path / "cmvsd.toml", need_secrets=False))
        return [each.code for each in findings if each.level == "problem"]

    (tmp_path / "cmvsd.toml").write_text('group.key_file = "key"')
    assert problems() == ["secret-missing"]
    (tmp_path / "key").write_text(new_group_key())
    (tmp_path / "key").chmod(0o644)
    assert problems() == ["secret-exposed"]
    (tmp_path / "key").chmod(0o600)
    assert problems() == []
