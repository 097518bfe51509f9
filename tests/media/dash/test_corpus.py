"""Public manifests with known answers, where this machine has them."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from cmvsd.cli.inspect import command

CORPUS = Path(__file__).parents[4] / "shared" / "dash"
MANIFESTS = sorted(CORPUS.glob("*.mpd"))


@pytest.mark.skipif(not MANIFESTS, reason="the public manifests are not on this machine")
@pytest.mark.parametrize("path", MANIFESTS, ids=lambda path: path.stem)
def test_inspect_lists_exactly_the_expected_tracks(path, tmp_path):
    (config := tmp_path / "cmvsd.toml").write_text("")
    base_url = f"http://origin.test/path/{path.name}"
    arguments = [str(path), "-c", str(config), "--base-url", base_url, "--json"]
    printed = json.loads(CliRunner().invoke(command, arguments, catch_exceptions=False).stdout)
    expected = json.loads(path.with_suffix(".expected.json").read_text())

    assert printed["outcome"] == expected.pop("outcome")
    for content, tracks in expected.items():
        keys = {key for track in tracks for key in track} - {"note"}

        def listed(tracks, keys=keys):
            return sorted(json.dumps({key: each.get(key) for key in keys}) for each in tracks)

        assert listed(printed[content]) == listed(tracks)
