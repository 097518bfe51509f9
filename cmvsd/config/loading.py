"""Finding, checking and changing the config."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cmvsd.auction.loading import BUILT_IN
from cmvsd.config.document import Entry, parse_entries, read_text
from cmvsd.config.schema import FORMAT_VERSION, KEYS, SECTIONS, Config
from cmvsd.config.values import BadValue, suggestion
from cmvsd.errors import UsageError
from cmvsd.text import printable

SYSTEM_CONFIG = Path("/etc/cmvsd/cmvsd.toml")
MASK = "********"
MAX_PROBLEMS = 50
# A file may hold these too. The second was a setting in cmvsd 0.1.
_NOT_SETTINGS = ("version", "sharing.resolve_pages")


class ConfigError(UsageError):
    """Everything that is wrong with a config, a sentence for each."""

    def __init__(
        self, problems: list[str], source: Path | None, usable: Config | None = None
    ) -> None:
        where = str(source or "The request")
        if len(problems) > 1:
            message = "\n  ".join([f"{where} has {len(problems)} problems:", *problems])
        else:
            message = f"{source}: {problems[0]}" if source else problems[0]
        super().__init__(message)
        self.problems = tuple(problems)
        self.usable = usable  # the valid keys, if they are enough to tell where the daemon listens


def find_config(path: Path | None) -> Path | None:
    """The file to use. One that was asked for by name is returned even if it is missing."""
    if path is not None:
        return path.absolute()
    if named := os.environ.get("CMVSD_CONFIG"):
        return Path(named).absolute()
    return next((each for each in (user_config(), SYSTEM_CONFIG) if os.path.lexists(each)), None)


def user_config() -> Path:
    folder = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    return Path(folder, "cmvsd", "cmvsd.toml")


def load_config(path: Path | None, *, need_secrets: bool = True) -> Config:
    """Read `path`, or the first config found. Raises UsageError with all its problems at once.

    Without `need_secrets`, a key or token file that this user may not read is passed over, so that
    anyone can ask the service for its status.
    """
    source = find_config(path)
    if source is None:
        return Config()
    return parse_config(read_text(source), source, need_secrets=need_secrets)


def parse_config(text: str, source: Path, *, need_secrets: bool = True) -> Config:
    """Does what `load_config` would if `source` held this text."""
    entries = parse_entries(text, source)
    _check_version(entries, source)
    changes, problems = _checked(entry for entry in entries if entry.name not in _NOT_SETTINGS)
    for name, value in changes.items():
        if isinstance(value, Path):
            changes[name] = source.parent / value
    problems += _read_secret_files(changes, need_secrets)
    config = _changed(Config(source=source), changes)
    problems += _conflicts(config)
    if problems:
        address_in_doubt = "api.listen" not in changes and any(
            re.search("api|listen", problem) for problem in problems
        )
        raise ConfigError(problems, source, None if address_in_doubt else config)
    return config


def with_values(config: Config, values: Mapping[str, object]) -> Config:
    """`config` with some keys changed, such as `{"auction.segments": 2}`. None unsets a key.

    The values may come from the API or a scenario, so they cannot name code to run.
    """
    changes, problems = _checked(Entry(name, value) for name, value in values.items())
    if changes.get("auction.valuation", "lookahead") not in BUILT_IN:
        problems.append(
            "auction.valuation names a class, which is code to run. Only a config file may do "
            "that, so write it there."
        )
    changed = _changed(config, changes)
    problems += _conflicts(changed)
    if problems:
        raise ConfigError(problems, None)
    return changed


def check_values(values: Mapping[str, object]) -> None:
    """Raises UsageError unless each name is a key, and its value is None or one that it takes."""
    entries = (Entry(n, v) for n, v in values.items() if v is not None or n not in KEYS)
    _, problems = _checked(entries)
    if problems:
        raise ConfigError(problems, None)


def reloaded(running: Config, new: Config) -> tuple[Config, tuple[str, ...], tuple[str, ...]]:
    """The config in force after a reload, the keys applied, and those that need a restart."""
    differing = [name for name, key in KEYS.items() if key.value_in(running) != key.value_in(new)]
    applied = tuple(name for name in differing if not KEYS[name].restart)
    need_restart = tuple(name for name in differing if KEYS[name].restart)
    in_force = _changed(running, {name: KEYS[name].value_in(new) for name in applied})
    return replace(in_force, source=new.source), applied, need_restart


def masked(config: Config) -> dict[str, dict[str, Any]]:
    """Every key by section, as JSON can hold it, with the secrets hidden."""
    sections: dict[str, dict[str, Any]] = {section: {} for section in SECTIONS}
    for key in KEYS.values():
        value = key.value_in(config)
        if value is None:
            value = key.unset
        elif key.secret:
            value = MASK
        elif isinstance(value, tuple):
            value = [str(item) for item in value]
        elif isinstance(value, Path):
            value = str(value)
        sections[key.section][key.name] = value
    return sections


def _check_version(entries: list[Entry], source: Path) -> None:
    for entry in entries:
        if entry.name == "version" and entry.value != FORMAT_VERSION:
            raise UsageError(
                f"{source} is not in config format {FORMAT_VERSION}, the one that this cmvsd "
                f"reads. Upgrade cmvsd, or write version = {FORMAT_VERSION}."
            )


def _checked(entries: Iterable[Entry]) -> tuple[dict[str, Any], list[str]]:
    changes: dict[str, Any] = {}
    problems: list[str] = []
    for entry in entries:
        if entry.name in SECTIONS and entry.value == {}:
            continue
        try:
            if entry.name in changes:
                raise BadValue("is set twice. Keep one.")
            changes[entry.name] = _read(entry)
        except BadValue as problem:
            place = f"line {entry.line}: " if entry.line else ""
            problems.append(f"{place}{printable(entry.name, 40)} {problem}")
            if len(problems) == MAX_PROBLEMS:
                break
    return changes, problems


def _read(entry: Entry) -> Any:
    key = KEYS.get(entry.name)
    if key is not None:
        return None if entry.value is None and key.optional else key.read(entry.value)
    if entry.name in SECTIONS:
        raise BadValue(f"must be a section. Write [{entry.name}] on a line above its keys.")
    if entry.value == {} and "." not in entry.name:
        raise BadValue("is not a section." + (suggestion(entry.name, SECTIONS) or " Remove it."))
    raise BadValue("is not a key." + _nearest_key(entry.name))


def _nearest_key(name: str) -> str:
    section, _, word = name.rpartition(".")
    if word == "version":
        return " Put version above the first section."
    for candidates in (
        [each for each, key in KEYS.items() if key.name == word],  # in the wrong section
        [each for each, key in KEYS.items() if key.section == section and word in key.name],
    ):
        if candidates:
            return suggestion(name, candidates) or f" Did you mean {candidates[0]}?"
    if paper_name := {"k": "auction.segments", "theta": "viewer.quality_desire"}.get(word):
        return f" Did you mean {paper_name}?"
    return suggestion(name, KEYS) or " `cmvsd config show` lists them all."


def _read_secret_files(changes: dict[str, Any], needed: bool) -> list[str]:
    """Put what `key_file` and `token_file` hold into `changes`, and return the problems."""
    problems = []
    for name in (name for name, key in KEYS.items() if key.secret):
        file = changes.get(f"{name}_file")
        if file is None:
            continue
        if name in changes:
            problems.append(f"{name} and {name}_file are both set. Keep one.")
        elif needed or os.access(file, os.R_OK):
            try:
                changes[name] = KEYS[name].read(read_text(file))
            except UsageError as problem:
                problems.append(f"{name}_file: {problem}")
            except BadValue as problem:
                problems.append(f"{name}_file: what {file} holds {problem}")
    return problems


def _conflicts(config: Config) -> list[str]:
    if config.group.port and config.group.port == config.api.address[1]:
        return ["group.port and api.listen have the same port. Change one."]
    return []


def _changed(config: Config, changes: Mapping[str, Any]) -> Config:
    for name, value in changes.items():
        key = KEYS[name]
        section = replace(getattr(config, key.section), **{key.name: value})
        config = replace(config, **{key.section: section})
    return config
