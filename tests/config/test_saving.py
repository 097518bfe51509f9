"""Changes to a config file keep all else: its comments, its layout, its encoding and its owner."""

import json
import os
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from cmvsd.config.editing import typed_value
from cmvsd.config.loading import load_config, masked
from cmvsd.config.saving import save_values
from cmvsd.config.schema import KEYS, Config
from cmvsd.config.writer import API_KEYS, answer
from cmvsd.errors import CmvsdError, UsageError

SHIPPED = (Path(__file__).parents[2] / "config/cmvsd.toml").read_text()
MINE = "# Küche\n[viewer]  # mine\n  max_height = 720  # a small screen\n\n[player]\n"


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "cmvsd.toml"
    path.write_text(MINE)
    return path


def test_only_the_value_changes(file):
    save_values(file, {"viewer.max_height": 480})
    assert file.read_text() == MINE.replace("720", "480")


def test_the_comment_beside_an_unset_key_stays(file):
    save_values(file, {"viewer.max_height": None})
    assert file.read_text() == MINE.replace("max_height = 720  ", "")


def test_a_key_goes_below_its_example_and_leaves_no_trace(file):
    file.write_text(SHIPPED)
    save_values(file, {"uplink.interface": "usb0"})
    example = '#interface = "any"\n'
    assert file.read_text() == SHIPPED.replace(example, f'{example}interface = "usb0"\n')
    save_values(file, {"uplink.interface": None})
    assert file.read_text() == SHIPPED


@pytest.mark.parametrize(
    "text",
    [
        "",
        "# no line end",
        "version = 1",
        "[viewer]",
        "[viewer]\n#max_height = 1080",
        "[Viewer]\nMax-Height = 720",
        '["viewer"]\n"max_height" = 720 # mine',
        "viewer.max_height = 720 # mine\nauction.segments = 2\nviewer.language = 'fr'",
        "viewer.language = 'fr'\n[auction]\nsegments = 2",
        '"viewer.max_height" = 720',
        "viewer = {max_height = 720, language = 'fr'}",
        "viewer = {language = 'fr'}",
        "[player]\nvlc_args = [\n  '--fullscreen', # [viewer]\n]\n[auction]\nsegments = 2",
    ],
)
def test_a_key_is_set_and_unset_in_any_layout(file, text):
    file.write_text(text)
    expected = masked(load_config(file))
    for value, in_force in ((480, 480), (None, 1080)):
        save_values(file, {"viewer.max_height": value})
        expected["viewer"]["max_height"] = in_force
        assert masked(load_config(file)) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_encoding_and_the_line_ends_stay(file, encoding, line_end):
    def saved(text):
        return text.replace("\n", line_end).encode(encoding)

    file.write_bytes(saved(MINE))
    save_values(file, {"viewer.max_height": 480, "player.show_helper": True})
    assert file.read_bytes() == saved(MINE.replace("720", "480") + "show_helper = true\n")


def test_the_owner_the_mode_and_a_link_stay(file):
    owner = (1234, 4321) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(file, *owner)
    file.chmod(0o640)
    link = file.with_name("link.toml")
    link.symlink_to(file)
    save_values(link, {"auction.segments": 2})
    after = file.stat()
    assert (after.st_uid, after.st_gid, after.st_mode & 0o777) == (*owner, 0o640)
    assert (link.is_symlink(), load_config(file).auction.segments) == (True, 2)


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [
        ("viewer.max_hieght", 480, "Did you mean viewer.max_height"),
        ("viewer.max_hieght", None, "Did you mean viewer.max_height"),
        ("viewer.max_height", 7, "from 100 to 8640"),
        ("viewer", 7, "must be a section"),
        ("device.name", "a\n[api]", "line break"),
        ("group.port", 7631, "the same port"),
    ],
)
def test_a_mistake_changes_nothing(file, name, value, remedy):
    with pytest.raises(UsageError, match=remedy):
        save_values(file, {name: value})
    assert file.read_text() == MINE


def test_a_full_disk_changes_nothing_and_leaves_no_draft(file, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(CmvsdError, match="No space left"):
        save_values(file, {"auction.segments": 2})
    assert (list(file.parent.iterdir()), file.read_text()) == ([file], MINE)


@pytest.mark.parametrize(("line", "value"), [("segmnts = 2", None), ("segments = true", 1)])
def test_a_file_with_a_mistake_can_be_mended(file, line, value):
    file.write_text(f"[auction]\n{line}\n")
    save_values(file, {f"auction.{line.split()[0]}": value})
    assert load_config(file).auction == Config().auction


def test_changes_at_the_same_time_are_all_kept(file):
    names = ["price_per_gb", "wifi_price_per_gb", "energy_price_per_hour", "credit_limit"]
    with ThreadPoolExecutor(len(names)) as pool:
        list(pool.map(lambda name: save_values(file, {f"sharing.{name}": 7}), names))
    assert tomllib.loads(file.read_text())["sharing"] == dict.fromkeys(names, 7)


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("viewer.max_height", "720", 720),
        ("device.name", "720", "720"),
        ("device.name", "007", "007"),
        ("device.name", "true", "true"),
        ("device.name", '"hall"', "hall"),
        ("device.name", "5 # of 6", "5 # of 6"),
        ("viewer.language", "no", "no"),
        ("viewer.max_bitrate_mbps", "0.5", 0.5),
        ("uplink.billing_day", "07", 7),
        ("sharing.monthly_cap_mb", "0", 0),
        ("sharing.monthly_cap_mb", "unlimited", "unlimited"),
        ("sharing.enabled", "False", False),
        ("group.peers", '["hall", "shed"]', ["hall", "shed"]),
    ],
)
def test_what_is_typed_gets_the_type_of_its_key(name, typed, value):
    assert repr(typed_value(name, typed)) == repr(value)


def test_the_writer_takes_no_other_key_whatever_the_daemon_asks(file):
    for name in KEYS.keys() - set(API_KEYS):
        for value in (None, "x"):
            assert "only on the device" in answer(json.dumps([name, value]), file)["error"]
    for request in (b"", b"7", b'[["a"], 1]', b'["version", null]'):
        assert "names no key" in answer(request, file)["error"]
    assert file.read_text() == MINE
    assert answer(b'["viewer.max_height", 480]', file) == {}
    assert load_config(file).viewer.max_height == 480
