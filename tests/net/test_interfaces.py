import errno
import os
import socket

import pytest

from cmvsd.errors import CmvsdError
from cmvsd.net.interfaces import bind_udp_port, read_interfaces, watch_interfaces


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_interfaces_are_read_where_ethtool_fails(monkeypatch):
    monkeypatch.setattr("psutil.net_if_stats", failing(errno.ENOTTY))
    assert read_interfaces()["lo"].usable


def test_an_interface_that_vanishes_while_it_is_read_is_down(monkeypatch):
    monkeypatch.setattr("socket.if_nameindex", lambda: [(99, "gone0")])
    assert not read_interfaces()["gone0"].running


async def test_interfaces_that_cannot_be_read_are_an_error_and_not_a_wait(monkeypatch):
    monkeypatch.setattr("psutil.net_if_addrs", failing(errno.EACCES))
    with pytest.raises(CmvsdError, match=r"Permission denied.*netlink"):
        await anext(watch_interfaces())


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
