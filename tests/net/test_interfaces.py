import socket

import pytest

from cmvsd.net.interfaces import bind_udp_port


def device_of(sock):
    return sock.getsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, 16).rstrip(b"\0")


def test_only_the_udp_sockets_on_a_port_are_tied_and_they_stay_open():
    with socket.socket(type=socket.SOCK_DGRAM) as ours, socket.socket(type=ours.type) as other:
        for sock in (ours, other):
            sock.bind(("127.0.0.1", 0))
        bind_udp_port("lo", ours.getsockname()[1])
        assert (device_of(ours), device_of(other)) == (b"lo", b"")


def test_a_port_with_no_udp_socket_is_not_taken_for_tied():
    with socket.create_server(("127.0.0.1", 0)) as tcp, pytest.raises(OSError, match="no socket"):
        bind_udp_port("lo", tcp.getsockname()[1])
