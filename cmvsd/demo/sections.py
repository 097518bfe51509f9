"""The sections of a config file, as the demo lays them over each other and writes them."""

from collections.abc import Mapping
from pathlib import PurePath

import tomlkit

Sections = Mapping[str, Mapping[str, object]]


def merged(*layers: Sections) -> dict[str, dict[str, object]]:
    """Returns the sections with each layer's keys in place of the earlier ones'."""
    result: dict[str, dict[str, object]] = {}
    for layer in layers:
        for section, keys in layer.items():
            result.setdefault(section, {}).update(keys)
    return result


def to_toml(sections: Sections) -> str:
    """Returns the text of a config file. A key whose value is None is left out."""
    return tomlkit.dumps({name: _table(keys) for name, keys in sections.items()})


def _table(keys: Mapping[str, object]) -> dict[str, object]:
    return {
        name: str(value) if isinstance(value, PurePath) else value
        for name, value in keys.items()
        if value is not None
    }
