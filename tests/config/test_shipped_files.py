"""config/ says what the code does."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest

from cmvsd.config.group_key import new_group_key
from cmvsd.config.loading import load_config, masked
from cmvsd.config.schema import KEYS, Config
from cmvsd.config.writer import API_KEYS

FOLDER = Path(__file__).parents[2] / "config"


def documented():
    """Each key in cmvsd.toml, with the value shown and the comment above it."""
    keys, section, comment = {}, "", ""
    for line in (FOLDER / "cmvsd.toml").read_text().splitlines():
        if line.startswith("["):
            section = line.strip("[]")
        elif re.match(r"#\w+ = ", line):
            [(name, value)] = tomllib.loads(line[1:]).items()
            keys[f"{section}.{name}"] = (value, comment)
        comment = comment + line[1:] if line.startswith("# ") else ""
    return keys


def test_the_file_holds_every_key_and_no_other():
    assert documented().keys() == KEYS.keys()


@pytest.mark.parametrize("name", KEYS)
def test_each_key_is_explained_with_its_real_default(name):
    value, comment = documented()[name]
    key = KEYS[name]
    assert comment
    assert ("Needs a restart" in comment) == key.restart
    if key.optional or key.section == "device":
        assert "Default: " in comment
    else:
        assert value == masked(Config())[key.section][key.name]


def test_the_manual_lists_the_keys_that_the_api_may_change():
    manual = (FOLDER.parent / "docs/reference/configuration.md").read_text()
    rows = re.findall(r"(?m)^\| `(\w+)` \| (.*) \|$", manual)
    listed = {f"{section}.{name}" for section, names in rows for name in re.findall(r"\w+", names)}
    assert listed == set(API_KEYS)


def test_the_file_as_shipped_sets_nothing():
    assert masked(load_config(FOLDER / "cmvsd.toml")) == masked(Config())


@pytest.mark.parametrize("name", ["helper", "viewer-without-uplink", "paper-experiment"])
def test_each_example_loads(name, tmp_path):
    key = new_group_key()
    (tmp_path / "group.key").write_text(key)
    copy = shutil.copy(FOLDER / "examples" / f"{name}.toml", tmp_path)
    assert load_config(Path(copy)).group.key == key
