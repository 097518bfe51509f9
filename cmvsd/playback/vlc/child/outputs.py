"""Finds the sound card and the screen, where VLC's defaults would miss them on a Raspberry Pi.

With no desktop, ALSA's default is its first card: perhaps the jack, or an empty HDMI port.
"""

import os
import re
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from pathlib import Path

from cmvsd.playback.vlc.child.options import Options

_HDMI_CARDS = {"vc4hdmi": "HDMI-A-1", "vc4hdmi0": "HDMI-A-1", "vc4hdmi1": "HDMI-A-2"}
_JACK = "Headphones"
_ALSA_VARIABLES = ("ALSA_CARD", "ALSA_PCM_CARD", "ALSA_CONFIG_PATH")
_WAYLAND_SOCKET = re.compile(r"wayland-\d+")
_MAX_FILE_BYTES = 2**16
_EDID_BLOCK_BYTES, _CTA_EXTENSION, _BASIC_AUDIO = 128, 0x02, 0x40


@dataclass(frozen=True, slots=True)
class Card:
    number: str
    id: str
    port: str | None = None  # of an HDMI card, by the kernel's name
    connected: bool = False
    speakers: bool = False

    @property
    def device(self) -> str:
        """Unlike `hw:` and `plughw:`, this converts to the only format that HDMI takes."""
        return f"sysdefault:CARD={self.id}"

    @property
    def added(self) -> bool:
        """A USB sound card, or a HAT."""
        return self.port is None and self.id != _JACK


class Outputs:
    """Reads the machine anew for each question, since a screen may be plugged in at any time."""

    def __init__(
        self, options: Options, environment: Mapping[str, str] = os.environ, root: Path = Path("/")
    ) -> None:
        self._options = options
        self._environment = environment
        self._root = root

    def keeps_mode(self) -> bool:
        """Whether to hold the screen in its mode: most are black for seconds after a change."""
        desktop = self._environment.get("DISPLAY") or self._environment.get("WAYLAND_DISPLAY")
        return not desktop and not self._options.sets_mode

    def sound_card(self) -> Card | None:
        """The card to name, or None if the choice is not cmvsd's."""
        if self._options.alsa_audio_device or not self._options.through_alsa:
            return None
        cards = self.cards()
        if not cards or self.has_sound_server() or self.alsa_default():
            return None
        best = (
            [card for card in cards[:1] if card.added]  # ALSA's default already
            or [card for card in self.screens() if card.speakers]
            or [card for card in cards if card.added]
            or [card for card in cards if card.id == _JACK]
            or self.screens()
        )
        return best[0] if best else None

    def cards(self) -> list[Card]:
        """Those that can play, in ALSA's order. None unless a Pi's HDMI is among them."""
        folder = self._root / "sys/class/sound"
        numbers = {int(re.findall(r"\d+", pcm.name)[0]) for pcm in folder.glob("pcmC*D*p")}
        names = {str(number): _text(folder / f"card{number}/id") for number in sorted(numbers)}
        if _HDMI_CARDS.keys().isdisjoint(names.values()):
            return []
        return [self._card(number, name) for number, name in names.items() if name]

    def screens(self) -> list[Card]:
        """The HDMI cards whose screens may get the picture. VLC takes the first."""
        wanted = (self._options.drm_vout_display or "auto").upper()
        wanted = re.sub(r"^HDMI-(?=\d)", "HDMI-A-", wanted)
        found = (card for card in self.cards() if card.connected and wanted in ("AUTO", card.port))
        return sorted(found, key=lambda card: card.id)

    def has_sound_server(self) -> bool:
        runtime = self._environment.get("XDG_RUNTIME_DIR", "/run")
        sockets = (f"{runtime}/pulse/native", f"{runtime}/pipewire-0", "/run/pulse/native")
        found = any(os.path.exists(self._path(socket)) for socket in sockets)
        return found or bool(self._environment.get("PULSE_SERVER"))

    def alsa_default(self) -> str | None:
        """The variable or the file in which the owner has chosen ALSA's default, if any."""
        home = self._environment.get("HOME", "/")
        files = [f"{home}/.asoundrc", f"{home}/.config/alsa/asoundrc", "/etc/asound.conf"]
        files += (f"/etc/alsa/conf.d/{f.name}" for f in self._root.glob("etc/alsa/conf.d/*.conf"))
        chosen = [name for name in _ALSA_VARIABLES if self._environment.get(name)]
        chosen += (file for file in files if chooses_card(self._path(file)))
        return chosen[0] if chosen else None

    def _card(self, number: str, name: str) -> Card:
        port = _HDMI_CARDS.get(name)
        for connector in self._root.glob(f"sys/class/drm/card*-{port}") if port else ():
            if _text(connector / "status") == "connected":
                return Card(number, name, port, True, _has_speakers(_read(connector / "edid")))
        return Card(number, name, port)

    def _path(self, absolute: str) -> Path:
        return self._root / absolute.lstrip("/")


def follow_desktop(environment: MutableMapping[str, str], root: Path = Path("/")) -> None:
    """The service's unit can only guess: labwc takes wayland-0, Wayfire wayland-1, and X11 none."""
    named, found = environment.get("WAYLAND_DISPLAY", ""), wayland_sockets(environment, root)
    if _WAYLAND_SOCKET.fullmatch(named) and named not in found:
        del environment["WAYLAND_DISPLAY"]
        if found:
            environment["WAYLAND_DISPLAY"] = found[0]


def wayland_sockets(environment: Mapping[str, str], root: Path = Path("/")) -> list[str]:
    folder = root / environment.get("XDG_RUNTIME_DIR", "/run").lstrip("/")
    try:
        return sorted(filter(_WAYLAND_SOCKET.fullmatch, os.listdir(folder)))
    except OSError:
        return []


def chooses_card(alsa_file: Path) -> bool:
    """A sound server's package points the default at that server, also where it is not running."""
    text = re.sub(r"#.*", "", _text(alsa_file))
    sets_default = re.search(r"\bpcm\.!?default\b|\bdefaults\.pcm\.!?card\b", text)
    return bool(sets_default) and not re.search(r'\btype\s+"?(pulse|pipewire)\b', text)


def _has_speakers(edid: bytes) -> bool:
    """A screen that does not describe itself is taken to have them."""
    extensions = range(_EDID_BLOCK_BYTES, len(edid) - 3, _EDID_BLOCK_BYTES)
    return not edid or any(
        edid[at] == _CTA_EXTENSION and edid[at + 3] & _BASIC_AUDIO for at in extensions
    )


def _text(path: Path) -> str:
    return _read(path).decode(errors="replace").strip()


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_FILE_BYTES)
    except OSError:
        return b""
