"""A record of every frame that crosses a test's access point."""

import contextlib
import socket
import threading

_EVERY_PROTOCOL = socket.htons(0x0003)
_SO_RCVBUFFORCE = 33


@contextlib.contextmanager
def wifi_capture(network):
    """Yields a bytearray, which holds the frames end to end once the block is left."""
    frames = bytearray()
    closing = threading.Event()

    def record():
        while True:
            try:
                frames.extend(tap.recv(2**17))
            except TimeoutError:
                if closing.is_set():
                    return

    with network.access_point.socket(socket.AF_PACKET, socket.SOCK_RAW, _EVERY_PROTOCOL) as tap:
        with contextlib.suppress(PermissionError):
            tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**25)
        tap.settimeout(0.02)
        thread = threading.Thread(target=record, daemon=True)
        thread.start()
        try:
            yield frames
        finally:
            closing.set()
            thread.join()
