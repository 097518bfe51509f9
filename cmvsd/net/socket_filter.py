"""A classic BPF program, by which the kernel drops a socket's packets unanswered (socket(7))."""

import array
import socket
import struct

_SO_ATTACH_FILTER = 26
_RETURN = 0x06
# The code, the jumps if true and if false, and how many of the packet's bytes to keep.
_DROP = struct.pack("HBBI", _RETURN, 0, 0, 0)


def drop_all(sock: socket.socket) -> None:
    """Raises OSError, as recent kernels do for a TCP socket of anybody but root."""
    program = array.array("B", _DROP)
    address, _ = program.buffer_info()
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", 1, address))
