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

# apt has taken this script's job, and CHANGELOG.md has the step.
RETIRED_SCRIPTS = ("uninstall.sh",)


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
    released = {each for each in script_options(release) if not each.startswith(RETIRED_SCRIPTS)}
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


def test_every_key_that_a_release_documents_can_still_be_set(release, tmp_path):
    reference = (release.source / "config/cmvsd.toml").read_text()
    # These name files or secrets, of which the reference has only examples.
    examples = "key|key_file|token|token_file|trace"
    config = tmp_path / "cmvsd.toml"
    config.write_text(re.sub(rf"(?m)^#(?!(?:{examples}) )(\w+ = )", r"\1", reference))
    assert "\nprice_per_gb = " in config.read_text()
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
    "playlist",
    [
        '#EXT-X-STREAM-INF:BANDWIDTH=900000,RESOLUTION=640x360,CODECS="avc1.64001e"\nlow.m3u8',
        "#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n1.ts\n#EXT-X-ENDLIST",
    ],
    ids=["master", "media"],
)
def test_inspect_keeps_the_json_fields_of_a_playlist(later_release, tmp_path, playlist):
    (tmp_path / "film.m3u8").write_text(f"#EXTM3U\n{playlist}\n")
    (tmp_path / "empty.toml").touch()
    assert_json_kept(later_release, "inspect", "film.m3u8", "-c", "empty.toml", cwd=tmp_path)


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


def test_simulate_keeps_the_json_fields_of_one_shared_video(later_release, tmp_path):
    words = ("simulate", "same-video", "--groups", 1, "--devices", 2)
    assert_json_kept(later_release, *words, cwd=tmp_path)
