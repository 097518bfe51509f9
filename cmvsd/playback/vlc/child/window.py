"""An X11 window for VLC to draw in.

VLC's own window takes the size of each new resolution, so it would jump with the bitrate.
"""

import ctypes
import os
import struct
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cmvsd.playback.vlc.child.options import Options

_X11_OUTPUTS = (None, "any", "gl", "gles2", "xcb_x11", "xcb_xv", "vdpau")

_BACKGROUND = 2  # the protocol's numbers
_STRING, _WM_NAME, _WM_NORMAL_HINTS, _WM_SIZE_HINTS = 31, 39, 40, 41
_USER_POSITION = 1
_CLIENT_MESSAGE, _TO_WINDOW_MANAGER = 33, 1 << 19 | 1 << 20
_REMOVE, _TOGGLE, _BY_APPLICATION = 0, 2, 1  # of _NET_WM_STATE


def wants_window(options: Options) -> bool:
    """Raspberry Pi's VLC has a faster way than X11 onto a Wayland desktop."""
    if options.fullscreen or options.vout not in _X11_OUTPUTS or not os.environ.get("DISPLAY"):
        return False
    return not (os.environ.get("WAYLAND_DISPLAY") and _is_raspberry_pi())


def x11_output(options: Options) -> str:
    """With no graphics card OpenGL is emulated, and takes frames' worth of time to set up."""
    accelerated = any(Path("/dev").glob("dri/renderD*")) or Path("/dev/nvidiactl").exists()
    return options.vout or ("any" if accelerated else "xcb_x11,any")


class _Screens(ctypes.Structure):
    _fields_ = (("root", ctypes.POINTER(ctypes.c_uint32)), ("rest", ctypes.c_int * 2))


class Window:
    def __init__(self, xcb: Any, server: ctypes.c_void_p, root: int, window: int) -> None:
        self.id = window
        self._xcb, self._server, self._root = xcb, server, root

    def leave_fullscreen(self, *, or_enter: bool) -> None:
        """Asks the window manager, so without one nothing happens."""
        state, fullscreen = self._atom(b"_NET_WM_STATE"), self._atom(b"_NET_WM_STATE_FULLSCREEN")
        change = _TOGGLE if or_enter else _REMOVE, fullscreen, 0, _BY_APPLICATION
        message = struct.pack("=BB2x6I4x", _CLIENT_MESSAGE, 32, self.id, state, *change)
        self._xcb.xcb_send_event(self._server, 0, self._root, _TO_WINDOW_MANAGER, message)
        self._xcb.xcb_flush(self._server)

    def _atom(self, name: bytes) -> int:
        self._xcb.xcb_intern_atom_reply.restype = ctypes.POINTER(ctypes.c_uint32)
        request = self._xcb.xcb_intern_atom(self._server, 0, len(name), name)
        reply = self._xcb.xcb_intern_atom_reply(self._server, request, None)
        atom: int = reply[2] if reply else 0
        ctypes.CDLL(None).free(reply)
        return atom


def open_window(options: Options, on_closed: Callable[[], None]) -> Window | None:
    """None if there is no X server. The window lasts as long as this process."""
    try:
        xcb = ctypes.CDLL("libxcb.so.1")
    except OSError:
        return None
    xcb.xcb_connect.restype = xcb.xcb_get_setup.restype = ctypes.c_void_p
    xcb.xcb_wait_for_event.restype = xcb.xcb_request_check.restype = ctypes.c_void_p
    xcb.xcb_setup_roots_iterator.restype = _Screens
    server = ctypes.c_void_p(xcb.xcb_connect(None, None))
    if xcb.xcb_connection_has_error(server):
        return None
    root = xcb.xcb_setup_roots_iterator(ctypes.c_void_p(xcb.xcb_get_setup(server))).root[0]
    window: int = xcb.xcb_generate_id(server)
    place = options.video_x or 0, options.video_y or 0, options.width, options.height
    xcb.xcb_create_window(server, 0, window, root, *place, 0, 0, 0, _BACKGROUND, bytes(4))
    title = options.video_title.encode("latin-1", "replace")
    xcb.xcb_change_property(server, 0, window, _WM_NAME, _STRING, 8, len(title), title)
    if options.video_x is not None or options.video_y is not None:
        hints = struct.pack("=5i52x", _USER_POSITION, *place)
        xcb.xcb_change_property(server, 0, window, _WM_NORMAL_HINTS, _WM_SIZE_HINTS, 32, 18, hints)
    if xcb.xcb_request_check(server, xcb.xcb_map_window_checked(server, window)):
        return None
    threading.Thread(target=_watch, args=(xcb, server, on_closed), daemon=True).start()
    return Window(xcb, server, root, window)


def _watch(xcb: Any, server: ctypes.c_void_p, on_closed: Callable[[], None]) -> None:
    """A window manager closes such a plain window by cutting its connection."""
    while xcb.xcb_wait_for_event(server):
        pass
    on_closed()


def _is_raspberry_pi() -> bool:
    model = Path("/proc/device-tree/model")
    return model.exists() and b"Raspberry Pi" in model.read_bytes()
