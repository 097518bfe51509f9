"""What libvlc has no call for, and its core has. The layouts are those of all of VLC 3."""

import ctypes
import struct
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from cmvsd.errors import CmvsdError

_BOOL, _STRING, _FLOAT = 0x20, 0x40, 0x50
_OSD_CHANNEL, _TOP_LEFT = 1, 5
_OSD_LASTS_US = 10**12  # until it is replaced

# A vlc_value_t has 64 bits on every machine.
_Value = ctypes.c_uint64
_Pointer = ctypes.c_void_p
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, _Pointer, _Pointer, _Value, _Value, _Pointer)


class _List(ctypes.Structure):
    _fields_ = (("type", ctypes.c_int), ("count", ctypes.c_int), ("values", ctypes.POINTER(_Value)))


class Core:
    def __init__(self, instance: Any, player: Any) -> None:
        try:
            self._core = ctypes.CDLL("libvlccore.so.9")
        except OSError:
            raise CmvsdError("VLC's core is missing. Install the package libvlccore9.") from None
        self._core.vlc_list_children.restype = ctypes.POINTER(_List)
        self._root = _Pointer.from_address(instance._as_parameter_.value)  # its first field
        self._player = player
        self._owners_gain: float = ctypes.c_float.from_buffer(self._option("gain", _FLOAT)).value

    def set_variable(self, name: str, setting: str | bool | float) -> None:
        """For the outputs, which inherit from the player."""
        if isinstance(setting, str):
            text = ctypes.create_string_buffer(setting.encode())  # the core copies it
            kind, value = _STRING, _Value(ctypes.addressof(text))
        elif isinstance(setting, bool):
            kind, value = _BOOL, _Value(setting)
        else:
            kind, value = _FLOAT, _Value.from_buffer_copy(struct.pack("f4x", setting))
        self._core.var_Create(self._player, name.encode(), kind)
        self._core.var_SetChecked(self._player, name.encode(), kind, value)

    def set_gain(self, gain: float) -> None:
        """Scale the samples before any output has them, in this stream and all later ones.

        libvlc's own volume is the output's. PulseAudio forgets that with each stream, or else
        remembers it in place of what the owner set in the desktop's mixer.
        """
        self.set_variable("gain", gain * self._owners_gain)
        for output in self._outputs(b"audio output"):
            self._core.var_TriggerCallback(output, b"audio-replay-gain-mode")  # reads it again

    def set_caption(self, text: str) -> None:
        """Plain text in the top left corner, on the video output that is open now."""
        self.set_variable("osd", True)
        for output in self._outputs(b"video output"):
            self._core.vout_FlushSubpictureChannel(output, _OSD_CHANNEL)
            if text:
                lasts = ctypes.c_int64(_OSD_LASTS_US)
                self._core.vout_OSDText(output, _OSD_CHANNEL, _TOP_LEFT, lasts, text.encode())

    def set_fullscreen(self, fullscreen: bool) -> None:
        """libvlc's own call misses an output that is kept open between two streams."""
        for target in chain([self._player], self._outputs(b"video output")):
            self._core.var_SetChecked(target, b"fullscreen", _BOOL, _Value(fullscreen))

    def watch_keys(self, on_key: Callable[[int], None]) -> None:
        """Of any window that VLC draws in. `on_key` is called on one of VLC's threads."""

        def pressed(_object: int, _name: int, _before: int, code: int, _data: int) -> int:
            on_key(code)
            return 0

        self._key_callback = _Callback(pressed)
        if ctypes.c_bool.from_buffer(self._option("keyboard-events", _BOOL)).value:
            self._core.var_AddCallback(self._root, b"key-pressed", self._key_callback, None)

    def _option(self, name: str, kind: int) -> _Value:
        """As `vlc_args` leave it."""
        value = _Value()
        self._core.var_Inherit(self._root, name.encode(), kind, ctypes.byref(value))
        return value

    def _outputs(self, kind: bytes) -> Iterator[_Pointer]:
        """The list holds each of them, so that none is freed meanwhile."""
        if not (children := self._core.vlc_list_children(self._player)):
            return
        try:
            for number in range(children.contents.count):
                child = _Pointer.from_buffer_copy(_Value(children.contents.values[number]))
                if ctypes.cast(child, ctypes.POINTER(ctypes.c_char_p))[0] == kind:
                    yield child
        finally:
            self._core.vlc_list_release(children)
