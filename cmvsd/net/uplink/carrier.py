"""Carries out the node's `Carry` actions: opens lines over the uplink, and holds their grants."""

import asyncio
from collections.abc import Callable
from functools import partial

from cmvsd.net.links import FetchError, Target, Tunnel
from cmvsd.net.uplink.grant import Grant
from cmvsd.net.uplink.line import Line
from cmvsd.net.uplink.overhead import Overhead
from cmvsd.net.uplink.uplink import Uplink
from cmvsd.node.contract.actions import Carry
from cmvsd.node.contract.events import Event
from cmvsd.node.contract.messages import Fault


class Carrier:
    """It is also the `Link` of this device's own uplink."""

    is_own = True

    def __init__(self, own_id: str, uplink: Uplink, emit: Callable[[Event], None]) -> None:
        self._own_id = own_id
        self._uplink = uplink
        self._emit = emit
        self._overhead = Overhead(emit)
        self._grants: dict[tuple[str, int], Grant] = {}
        self._granted = asyncio.Event()  # it is set and replaced with each new grant
        self._lines: dict[Line, str] = {}  # with their clients

    def start(self, order: Carry) -> None:
        self.abort(order.client, order.job)
        self._grants = {key: grant for key, grant in self._grants.items() if not grant.ended}
        self._grants[order.client, order.job] = Grant(order, self._emit)
        self._granted.set()
        self._granted = asyncio.Event()

    def abort(self, client: str, job: int) -> None:
        if grant := self._grants.pop((client, job), None):
            grant.end()

    def serves(self, client: str) -> bool:
        return any(key[0] == client and not grant.ended for key, grant in self._grants.items())

    async def connect(self, target: Target) -> Tunnel:
        return self.open(self._own_id, target)

    def open(self, client: str, target: Target) -> Line:
        """Raises FetchError if the guard bars this host or port to a peer."""
        for_peer = client != self._own_id
        if for_peer:
            self._uplink.check_for_peer(target)
        dial = partial(self._uplink.dial, target, for_peer=for_peer)
        grant_for, shaper = partial(self._grant_for, client), self._uplink.shaper
        line = Line(target.host, dial, grant_for, shaper, self._overhead, own=not for_peer)
        self._lines[line] = client
        line.writer.add_done_callback(lambda _: self._lines.pop(line))
        return line

    def enforce_guard(self) -> None:
        """Close the peers' lines that the guard no longer allows."""
        for line, client in list(self._lines.items()):
            address = line.dialled.address if line.dialled else None
            if client != self._own_id and (error := self._uplink.objection(line.host, address)):
                line.close(error)

    def fail(self, error: FetchError) -> None:
        """End every job, and close every line."""
        for line in list(self._lines):
            line.close(error)
        for grant in self._grants.values():
            grant.end(error)

    async def close(self) -> None:
        self.fail(FetchError(Fault.REFUSED, "The device is stopping."))
        await self._overhead.close()

    async def _grant_for(self, client: str, job: int) -> Grant:
        """A job's first bytes may overtake its order, or find it queued."""
        while (grant := self._grants.get((client, job))) is None or grant.ended:
            await self._granted.wait()
        return grant
