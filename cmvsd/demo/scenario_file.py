"""Reads and checks a scenario's TOML file; docs/reference/demo.md gives its format."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from cmvsd.config import values
from cmvsd.config.document import normal_name, read_entries
from cmvsd.config.loading import MAX_PROBLEMS, ConfigError, with_values
from cmvsd.config.schema import KEYS, Config
from cmvsd.config.values import BadValue, Reader, number, suggestion
from cmvsd.daemon.commands import TUNING_KEYS
from cmvsd.demo.clip import FPS
from cmvsd.demo.scenario import LADDER_MBPS, SEGMENT_S, Action, Cue, Role, Scenario
from cmvsd.demo.sections import Sections, merged
from cmvsd.errors import UsageError
from cmvsd.media.presentation import MAX_SEGMENT_BYTES
from cmvsd.net.discovery.neighbours import NEIGHBOURS
from cmvsd.text import printable
from cmvsd.traces.throughput import Trace, read_trace

FORMAT_VERSION = 1
DEFAULT_SCENARIO = "no-uplink"
MAX_DEVICES = NEIGHBOURS + 1  # as many as one dashboard sees
MAX_EVENTS = 1000
MAX_DURATION_S = 86_400
MAX_LEVELS = 12
# Each is an argument of the API's `tune`.
TUNED = ("quality_desire", "segments", "price_per_gb")

_FOLDER = Path(__file__).with_name("scenarios")
_rate = number(0, 1000)


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def find_scenario(name: str) -> Path:
    """A built-in scenario's file, or the file of that name."""
    if path := built_in().get(name.lower().replace("_", "-")):
        return path
    if name.lower().endswith(".toml") or "/" in name or Path(name[:200]).is_file():
        return Path(name)
    raise UsageError(
        f"There is no scenario {printable(name, 60)}.{suggestion(name, built_in())} "
        f"Choose {', '.join(built_in())}, or give a TOML file."
    )


def is_tunable(key: str) -> bool:
    """Whether a scenario may set this config key. The demo itself wires up the rest."""
    section = key.partition(".")[0]
    free = section in ("auction", "viewer", "sharing") or key == "group.cooperate"
    return free and not key.startswith("sharing.allow_")


def tuning_in(config: Config) -> Sections:
    """Returns the keys that a scenario may set, as far as this config changes them."""
    keys, default = (key for name, key in KEYS.items() if is_tunable(name)), Config()
    changed = (key for key in keys if key.value_in(config) != key.value_in(default))
    return merged(*({key.section: {key.name: key.value_in(config)}} for key in changed))


def load_scenario(path: Path) -> Scenario:
    """Raises UsageError with all of the file's problems at once."""
    document: dict[str, Any] = {}
    for entry in read_entries(path):
        section, dot, key = entry.name.partition(".")
        if dot and isinstance(document.setdefault(section, {}), dict):
            document[section][key] = entry.value
        else:
            document[section] = entry.value
    if document.pop("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise UsageError(
            f"{path} is not in scenario format {FORMAT_VERSION}, the one that this cmvsd reads. "
            f"Upgrade cmvsd, or write version = {FORMAT_VERSION}."
        )
    reader = _ScenarioReader(path)
    scenario = reader.scenario(document)
    problems = reader.problems or list(_plot_holes(scenario))
    if problems:
        raise ConfigError(problems[:MAX_PROBLEMS], path)
    return scenario


class _ScenarioReader:
    def __init__(self, path: Path) -> None:
        self.problems: list[str] = []
        self._path = path

    def scenario(self, document: Mapping[str, object]) -> Scenario:
        keys = self._keys(
            "",
            document,
            title=values.text,
            duration_s=number(1, MAX_DURATION_S),
            same_video=values.flag,
            live=values.flag,
            ladder_mbps=_ladder,
            segment_s=_segment_s,
            config=_config,
            device=_tables("device", MAX_DEVICES),
            event=_tables("event", MAX_EVENTS),
        )
        roles = [self._role(f"device {n}: ", t) for n, t in enumerate(keys.get("device", ()), 1)]
        cues = [self._cue(f"event {n}: ", t) for n, t in enumerate(keys.get("event", ()), 1)]
        return Scenario(
            keys.get("title", printable(self._path.stem)),
            keys.get("duration_s", 120.0),
            tuple(roles),
            tuple(sorted(cues, key=lambda cue: cue.at_s)),
            keys.get("config", {}),
            keys.get("same_video", False),
            keys.get("live", False),
            keys.get("ladder_mbps", LADDER_MBPS),
            keys.get("segment_s", SEGMENT_S),
        )

    def _role(self, place: str, table: Mapping[str, object]) -> Role:
        keys = self._keys(
            place,
            table,
            needed="name",
            name=values.device_name,
            uplink_mbps=_rates,
            step_s=number(0.1, 3600),
            trace=self._trace,
            watch=values.flag,
            config=_config,
        )
        uplink = keys.get("uplink_mbps", keys.get("trace"))
        if "uplink_mbps" in keys and "trace" in keys:
            self.problems.append(f"{place}uplink_mbps and trace are both set. Keep one.")
        if isinstance(uplink, tuple):
            uplink = Trace((keys.get("step_s", 10.0), rate_mbps) for rate_mbps in uplink)
        return Role(keys.get("name", ""), uplink, keys.get("watch", True), keys.get("config", {}))

    def _cue(self, place: str, table: Mapping[str, object]) -> Cue:
        keys = self._keys(
            place,
            table,
            needed="at_s",
            at_s=number(0, MAX_DURATION_S),
            say=values.text,
            device=values.text,
            action=values.choice(*get_args(Action)),
            limit_mbps=_rate,
            **{name: KEYS[TUNING_KEYS[name]].read for name in TUNED},
        )
        tuning = {name: keys.pop(name) for name in TUNED if name in keys}
        return Cue(**{"at_s": 0.0, **keys}, tuning=tuning)

    def _trace(self, value: object) -> Trace:
        try:
            return read_trace(self._path.parent / values.path(value))
        except UsageError as problem:
            raise BadValue(f"cannot be used. {problem}") from None

    def _keys(
        self, place: str, table: Mapping[str, object], needed: str = "", **readers: Reader
    ) -> dict[str, Any]:
        given = {normal_name(name): value for name, value in table.items()}
        if needed and needed not in given:
            self.problems.append(f"{place}{needed} is missing. Add it.")
        keys = {}
        for name, value in list(given.items())[:MAX_PROBLEMS]:
            try:
                if name not in readers:
                    hint = suggestion(name, readers) or f" Use {', '.join(readers)}."
                    raise BadValue(f"is not a key.{hint}")
                keys[name] = readers[name](value)
            except BadValue as problem:
                self.problems.append(f"{place}{printable(name, 40)} {problem}")
        return keys


def _tables(name: str, limit: int) -> Reader:
    def read(value: object) -> object:
        if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
            raise BadValue(f"needs double brackets. Write [[{name}]] above each one.")
        if len(value) > limit:
            raise BadValue(f"is given {len(value)} times. Keep it to {limit}.")
        return value

    return read


def _rates(value: object) -> float | tuple[float, ...]:
    if not isinstance(value, list):
        return _rate(value)
    rates = values.list_of(_rate)(value)
    if not any(rates):
        raise BadValue("never carries any data. For a device with no modem, leave it out.")
    return rates


def _ladder(value: object) -> tuple[float, ...]:
    ladder_mbps = sorted(round(mbps, 3) for mbps in values.list_of(number(0.05, 50))(value))
    if not 1 <= len(set(ladder_mbps)) == len(ladder_mbps) <= MAX_LEVELS:
        raise BadValue(f"must have 1 to {MAX_LEVELS} bitrates, all different.")
    return tuple(ladder_mbps)


def _segment_s(value: object) -> float:
    """A segment of the clip is a whole number of frames."""
    return round(number(0.5, 30)(value) * FPS) / FPS


def _config(value: object) -> Sections:
    if not isinstance(value, dict) or not all(isinstance(keys, dict) for keys in value.values()):
        raise BadValue("must hold sections of the config file, such as [config.viewer].")
    sections = {
        normal_name(s): {normal_name(k): v for k, v in keys.items()} for s, keys in value.items()
    }
    flat = {f"{s}.{key}": v for s, keys in sections.items() for key, v in keys.items()}
    flat |= {section: {} for section, keys in sections.items() if not keys}
    if fixed := [key for key in flat if key in KEYS and not is_tunable(key)]:
        raise BadValue(f"cannot set {fixed[0]}, which the demo sets itself. Remove it.")
    try:
        with_values(Config(), flat)
    except ConfigError as error:
        raise BadValue("is wrong: " + " ".join(error.problems)) from None
    return sections


def _plot_holes(scenario: Scenario) -> Iterator[str]:
    """What is wrong between keys that are each valid."""
    roles = {role.name: role for role in scenario.roles}
    if not roles:
        yield "there is no device. Add a [[device]] with a name."
    if len(roles) < len(scenario.roles):
        yield "two devices have the same name. Rename one."
    if scenario.ladder_mbps[-1] * scenario.segment_s * 125_000 > MAX_SEGMENT_BYTES:
        yield (
            f"a segment at the top level is over {MAX_SEGMENT_BYTES // 2**20} MiB. "
            "Lower ladder_mbps or segment_s."
        )
    present = {name for name in roles if scenario.present_at_start(name)}
    for cue in scenario.cues:
        if hole := _hole_in(cue, roles, present):
            yield f"the event at {cue.at_s:g} s {hole}"
        if cue.device and cue.action in ("join", "leave"):
            (present.add if cue.action == "join" else present.discard)(cue.device)


def _hole_in(cue: Cue, roles: Mapping[str, Role], present: set[str]) -> str | None:
    if (cue.action == "cap") != (cue.limit_mbps is not None):
        return 'needs action = "cap" and limit_mbps together, or neither.'
    if (cue.action == "tune") != bool(cue.tuning):
        return f'needs action = "tune" together with one of {", ".join(TUNED)}, or neither.'
    if cue.device is None or cue.action is None:
        spoken = cue.say and cue.device is cue.action
        return None if spoken else "needs both a device and an action, or only something to say."
    if cue.device not in roles:
        hint = suggestion(cue.device, roles) or " Add it as a [[device]]."
        return f"names {printable(cue.device, 63)}, which is not a device.{hint}"
    if cue.action in ("join", "leave") and cue.device == next(iter(roles)):
        return f"moves {cue.device}, which serves the dashboard. List another device first."
    if cue.action == "join" and cue.device in present:
        return f"has {cue.device} join twice. Have it leave in between."
    if cue.action != "join" and cue.device not in present:
        return f"finds {cue.device} away. Have it join first."
    if cue.action in ("cut", "cap", "restore") and roles[cue.device].uplink is None:
        return f"changes the link of {cue.device}, which has none. Give it an uplink_mbps."
    return None
