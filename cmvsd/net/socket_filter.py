"""Classic BPF programs, by which the kernel drops a socket's packets unanswered (socket(7))."""

import array
import socket
import struct

_SO_ATTACH_FILTER = 26
_INSTRUCTION = struct.Struct("HBBI")  # the code, the jumps if true and if false, and a constant
_LOAD_WORD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06
_INTERFACE_INDEX = 0xFFFFF000 + 8  # SKF_AD_OFF + SKF_AD_IFINDEX
_DROP = _INSTRUCTION.pack(_RETURN, 0, 0, 0)
_KEEP = _INSTRUCTION.pack(_RETURN, 0, 0, 0xFFFFFFFF)


def drop_all(sock: socket.socket) -> None:
    """Raises OSError."""
    _attach(sock, _DROP)


def drop_from_interface(sock: socket.socket, index: int) -> None:
    """Replaces any earlier filter. No interface has the index 0. Raises OSError."""
    load_index = _INSTRUCTION.pack(_LOAD_WORD, 0, 0, _INTERFACE_INDEX)
    skip_if_other = _INSTRUCTION.pack(_JUMP_IF_EQUAL, 0, 1, index)
    _attach(sock, load_index, skip_if_other, _DROP, _KEEP)


def _attach(sock: socket.socket, *instructions: bytes) -> None:
    program = array.array("B", b"".join(instructions))
    address, _ = program.buffer_info()
    described = struct.pack("HP", len(instructions), address)
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, described)
