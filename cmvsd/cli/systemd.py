"""Tells systemd how the daemon is doing: sd_notify(3). With no systemd, it does nothing."""

import asyncio
import contextlib
import os
import socket
import time


class Systemd:
    def __init__(self) -> None:
        # Taken out of the environment, so that the player's process cannot speak for the daemon.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._watchdog_s = int(os.environ.pop("WATCHDOG_USEC", "") or 0) / 1e6
        if os.environ.pop("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
            self._watchdog_s = 0

    def ready(self) -> None:
        self._notify("READY=1")

    def reloading(self) -> None:
        self._notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._notify("STOPPING=1")

    def feed_watchdog(self) -> None:
        """Goes on from the event loop itself, so it stops exactly when the loop hangs."""
        if self._watchdog_s:
            self._notify("WATCHDOG=1")
            asyncio.get_running_loop().call_later(self._watchdog_s / 3, self.feed_watchdog)

    def _notify(self, state: str) -> None:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender,
            ):
                sender.settimeout(1)
                sender.sendto(state.encode(), self._address)
