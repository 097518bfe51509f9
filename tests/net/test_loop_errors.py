import asyncio
import socket

from cmvsd.net.loop_errors import report_loop_error


class BreaksOnceDrained(asyncio.Protocol):
    def __init__(self):
        self.lost = asyncio.Event()

    def connection_made(self, transport):
        self.transport = transport
        transport.set_write_buffer_limits(0)
        transport.write(bytes(2**20))

    def resume_writing(self):
        self.transport.abort()

    def connection_lost(self, _):
        self.lost.set()


async def test_a_transport_that_is_closed_twice_logs_nothing_and_any_other_fault_does(caplog):
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(report_loop_error)
    ours, theirs = socket.socketpair()
    with theirs:
        theirs.setblocking(False)
        _, protocol = await loop.create_connection(BreaksOnceDrained, sock=ours)
        while await loop.sock_recv(theirs, 2**16):
            pass
    await protocol.lost.wait()
    loop.call_soon(lambda: None.missing)
    await asyncio.sleep(0)
    assert [record.exc_info[1].name for record in caplog.records] == ["missing"]
