"""Real `Network`s on loopback, with a test in the place of each node."""

import asyncio
import functools
import itertools
import tempfile
from dataclasses import dataclass, replace
from ipaddress import ip_network
from pathlib import Path
from unittest import mock

from cmvsd.config.group_key import new_group_key
from cmvsd.config.schema import Config, DeviceConfig, GroupConfig, SharingConfig, UplinkConfig
from cmvsd.media.presentation import Part, Resource, Role
from cmvsd.net.channel import tls
from cmvsd.net.channel.connection import Connector
from cmvsd.net.channel.frames import PROTOCOL_VERSION, Hello, Open
from cmvsd.net.channel.identity import load_identity
from cmvsd.net.network import Network
from cmvsd.node.common.pricing import with_overhead
from cmvsd.node.contract.actions import Abort, Carry, Fetch
from cmvsd.node.contract.credentials import ANY_HOST, Access
from cmvsd.node.contract.events import CarryEnded, Delivered, DeliveryFailed, Failure, PeerJoined
from cmvsd.node.contract.messages import Fault

KEY, OTHER_KEY = new_group_key(), new_group_key()
LOOPBACK = (ip_network("127.0.0.1/32"),)
AT_HOME = Access(private_host=ANY_HOST)
_JOBS = itertools.count(1)


@functools.cache  # as each costs a process
def identity(number):
    with tempfile.TemporaryDirectory() as folder:
        return load_identity(Path(folder))


credentials = functools.cache(tls.make_credentials)


def part(*urls, role=Role.VIDEO, byte_range=None):
    return Part(role, Resource(urls, byte_range))


async def until(condition, timeout_s=30):
    async with asyncio.timeout(timeout_s):
        while not (value := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    return value


@dataclass(frozen=True)
class Ended:
    """What the two ends of a job have reported."""

    fault: Fault | None
    detail: str
    retry_s: float
    instead: Role | None
    payload_bytes: int  # of the bodies that were delivered
    carried_bytes: int  # by the client's count of its tunnels
    carry: CarryEnded


class Station:
    def __init__(self, number, *, key=KEY, name=None, peers=(), port=0, uplink=None, **sharing):
        self.identity = identity(number)
        self.id = self.identity.id
        self.events = []
        self.config = Config(
            device=DeviceConfig(name or f"station{number}"),
            group=GroupConfig(key=key, interface="lo", port=port, peers=_addresses(peers)),
            uplink=uplink or UplinkConfig(),
            sharing=SharingConfig(**{"allow_networks": LOOPBACK, **sharing}),
        )
        self.network = Network(self.config, self.identity, self.events.append, self._answer)

    async def start(self):
        with mock.patch("cmvsd.net.presence.make_credentials", credentials):
            await self.network.start()
        self.port = self.network.port
        return self

    def reconfigure(self, section, **changes):
        changed = replace(getattr(self.config, section), **changes)
        self.config = replace(self.config, **{section: changed})
        self.network.configure(self.config)

    def dial(self, *peers):
        self.reconfigure("group", peers=_addresses(peers))

    def seen(self, kind, **fields):
        return [
            event
            for event in self.events
            if isinstance(event, kind) and all(getattr(event, k) == v for k, v in fields.items())
        ]

    async def event(self, kind, **fields):
        return (await until(lambda: self.seen(kind, **fields)))[0]

    async def meet(self, other):
        await self.event(PeerJoined, peer=other.id)
        await other.event(PeerJoined, peer=self.id)

    def notice(self, code):
        return next((n.message for n in self.network.notices() if n.code == code), None)

    def grant(self, client, max_bytes=10**7, job=None):
        """Let `client` use this station's uplink for a job, and return the job's id."""
        job = job or next(_JOBS)
        self.network.perform(Carry(client.id, job, max_bytes))
        return job

    def order(
        self,
        *parts,
        client=None,
        max_bytes=10**7,
        max_skip_bytes=10**6,
        access=AT_HOME,
        granted_bytes=None,
        ranges=(),
    ):
        """Start a job on this station's link, for itself or for a `client`, and return its id."""
        client = client or self
        job = self.grant(client, granted_bytes or with_overhead(max_bytes))
        fetch = Fetch(self.id, job, parts, access, max_bytes, max_skip_bytes, ranges)
        client.network.perform(fetch)
        return job

    async def finish(self, job, client=None):
        """End the grant once the client is done. Returns how the job ended, and its bodies."""
        client = client or self
        outcome = await client.event(Delivered | DeliveryFailed, job=job)
        self.network.perform(Abort(client.id, job))
        carry = await self.event(CarryEnded, job=job)
        if isinstance(outcome, Delivered):
            failure, size_bytes, bodies = Failure(None), outcome.size_bytes, outcome.bodies
        else:
            failure, size_bytes, bodies = outcome.failure, 0, None
        said = failure.fault, failure.detail, failure.retry_s, failure.instead
        return Ended(*said, size_bytes, outcome.carried_bytes, carry), bodies

    async def fetch(self, *parts, client=None, **options):
        return await self.finish(self.order(*parts, client=client, **options), client)

    async def answer(self, peer, name, body):
        return f"{peer} {name} ".encode() + body

    async def _answer(self, *call):
        return await self.answer(*call)


@dataclass(frozen=True)
class Route:
    """A client and the station whose uplink it uses, which may be the same."""

    helper: Station
    client: Station

    def order(self, *parts, **options):
        return self.helper.order(*parts, client=self.client, **options)

    async def finish(self, job):
        return await self.helper.finish(job, self.client)

    async def fetch(self, *parts, **options):
        return await self.finish(self.order(*parts, **options))


class Puppet:
    """A member whose every frame the test writes."""

    def __init__(self, number):
        self.id = identity(number).id
        self.context = credentials(identity(number), KEY).client
        self._connections = []

    async def connect(self, station):
        connection = await Connector("lo", self.context).connect(("127.0.0.1", station.port))
        self._connections.append(connection)
        return connection

    async def open(self, station, port, host="127.0.0.1"):
        """Ask for a tunnel."""
        connection = await self.connect(station)
        connection.send(Open(host, port))
        return connection

    async def greet(self, station, version=PROTOCOL_VERSION, name="puppet", boot=1):
        connection = await self.connect(station)
        connection.send(Hello(version, name, boot, station.port))
        return connection, await connection.receive()

    def close(self):
        for connection in self._connections:
            connection.abort()


def _addresses(peers):
    return tuple(f"127.0.0.1:{getattr(peer, 'port', peer)}" for peer in peers)
