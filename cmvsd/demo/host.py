"""What this machine offers a demo: a screen, addresses, and the clip."""

import contextlib
import ctypes.util
import os
import signal
import socket
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import psutil
from rich.console import Console
from rich.progress import Progress

from cmvsd.demo.clip import Clip, ensure_clip


def has_display() -> bool:
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def has_vlc() -> bool:
    return ctypes.util.find_library("vlc") is not None


def lan_addresses(interface: str | None = None) -> list[str]:
    """The IPv4 addresses of one interface, or of all but loopback."""
    return [
        address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in addresses
        if address.family == socket.AF_INET and (name == interface if interface else name != "lo")
    ]


def clip_folders(clips: Iterable[Clip], console: Console) -> dict[Clip, Path]:
    """Shows its progress if a clip has to be encoded."""
    distinct = list(dict.fromkeys(clips))
    progress = Progress(console=console, transient=True, disable=not console.is_interactive)
    with _unwinding_at_signals(), progress:
        bar = progress.add_task("Encoding", total=len(distinct), visible=False)
        announced = False

        def advance(finished: int, share: float) -> None:
            nonlocal announced
            if not announced:
                announced = True
                console.print(f"Making the test clip{'s' * (len(distinct) > 1)}, just once.")
            progress.update(bar, completed=finished + share, visible=True)

        return {
            clip: ensure_clip(clip, on_progress=partial(advance, finished))
            for finished, clip in enumerate(distinct)
        }


@contextlib.contextmanager
def _unwinding_at_signals() -> Iterator[None]:
    """As at Ctrl-C, so that neither a half-made clip nor the demo's folder stays on the disk."""
    with contextlib.ExitStack() as handlers:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:  # and not ignored, as under nohup
                signal.signal(number, signal.default_int_handler)
                handlers.callback(signal.signal, number, signal.SIG_DFL)
        yield
