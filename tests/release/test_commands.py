"""What a release offers without a daemon: commands, scripts, files and `cmvsd.auction`."""

import json
import os
import re
import shutil
import subprocess

import pytest

from tests.lab.clips import synthetic_clip
from tests.release.comparing import assert_fields_kept, assert_kept
from tests.release.versions import CHECKOUT


def assert_json_kept(release, *words, cwd):
    released, present = (json.loads(v.cli(*words, "--json", cwd=cwd)) for v in (release, CHECKOUT))
    assert_fields_kept(released, present)


def test_every_command_flag_and_choice_is_still_there(release):
    assert_kept(release.insides["commands"], CHECKOUT.insides["commands"])


def test_the_auction_library_keeps_its_names_and_signatures(release):
    assert_kept(release.insides["library"], CHECKOUT.insides["library"])


def script_options(version):
    """The flags and recipes that a script's help names, and a `case` in its code accepts."""
    folder = version.source / "deploy"
    for script in (each for each in folder.glob("*.sh") if os.access(each, os.X_OK)):
        said = subprocess.run([script, "--help"], capture_output=True, text=True, check=True).stdout
        code = script.read_text()
        code += "".join((folder / n).read_text() for n in re.findall(r'(?m)^\. .*/(.+)"$', code))
        cases = re.findall(r'(?m)^ +([-\w"=* |]+)\)', code)
        accepted = {word.strip() for case in cases for word in case.split("|")}
        yield script.name
        yield from (f"{script.name} {w}" for w in accepted & set(re.findall(r"[-\w]+", said)))


def test_every_deploy_script_keeps_its_flags_and_recipes(release):
    released = set(script_options(release))
    assert {"install.sh --uplink", "network.sh modem"} <= released, "The scripts were misread."
    assert_kept(released, script_options(CHECKOUT))


def test_the_released_configs_still_open_with_every_key(release, tmp_path):
    shutil.copytree(release.source / "config", tmp_path, dirs_exist_ok=True)
    key = release.cli("group", "new")
    configs = list(tmp_path.rglob("*.toml"))
    assert configs
    for config in configs:
        (config.parent / "group.key").touch(mode=0o600)
        (config.parent / "group.key").write_text(key)
        assert "is valid" in CHECKOUT.cli("config", "check", "-c", config)


def test_the_released_scenarios_still_open(release, tmp_path):
    assert_json_kept(release, "demo", "--list", cwd=tmp_path)
    names = json.loads(release.cli("demo", "--list", "--json"))
    for name in names:
        (file,) = (release.source / "cmvsd").rglob(f"{name}.toml")
        assert CHECKOUT.cli("demo", file, "--print").strip() == file.read_text().strip()


def test_inspect_keeps_its_json_fields(release, tmp_path):
    (manifest,) = synthetic_clip(tmp_path / "film", duration_s=2).glob("*.mpd")
    (tmp_path / "empty.toml").touch()
    assert_json_kept(release, "inspect", manifest, "-c", "empty.toml", cwd=tmp_path)


@pytest.mark.parametrize(
    "words",
    [
        "qoe --groups 1 --devices 2",
        "methods --groups 1 --devices 2",
        "overhead --groups 1 --devices 2",
        "fig6 --duration 20",
        "fig7 --duration 20",
    ],
)
def test_simulate_keeps_its_json_fields(release, tmp_path, words):
    assert_json_kept(release, "simulate", *words.split(), cwd=tmp_path)
