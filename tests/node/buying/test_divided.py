"""A large index is fetched over all links at once."""

from dataclasses import replace

import pytest

from cmvsd.media.presentation import Role
from cmvsd.node.buying.divided import MIN_DIVIDED_BYTES
from cmvsd.node.contract import actions, events
from cmvsd.sim.link import Answer, Link
from cmvsd.sim.video import sized_part
from cmvsd.traces.throughput import Trace
from tests.node.simulated import pieces_in

SIZE_BYTES = 3_000_000


def want_index(group, size_bytes=SIZE_BYTES, own_mbps=1.0):
    viewer = group.join("viewer", own_mbps)
    group.wait(1)
    index = sized_part(Role.INDEX, "film", size_bytes)
    ranged = replace(index.resource, byte_range=(0, size_bytes - 1))
    viewer.handle(events.DocumentWanted(7, replace(index, resource=ranged, file_bytes=10**9)))


def await_index(group, size_bytes=SIZE_BYTES):
    """Returns its pieces, which must make up one edition, and how long it took."""
    group.until(lambda: group.did("viewer", actions.DocumentFetched))
    took_s = group.clock.now - 1
    group.wait(5)
    (fetched,) = group.did("viewer", actions.DocumentFetched)
    pieces = pieces_in(fetched.body.data)
    assert len({piece.edition for piece in pieces}) == 1
    assert [*(piece.start for piece in pieces), size_bytes] == [0, *(p.stop for p in pieces)]
    return pieces, took_s


def fetched_bytes(group):
    return sum(device.uplink.fetched_bytes for device in group.devices.values() if device.uplink)


@pytest.mark.parametrize(("own_mbps", "helpers_mbps"), [(1.0, [8.0]), (None, [2.0, 2.0, 2.0])])
def test_a_large_index_comes_at_about_the_sum_of_the_rates(group, own_mbps, helpers_mbps):
    for number, rate_mbps in enumerate(helpers_mbps):
        group.join(f"helper{number}", rate_mbps)
    want_index(group, own_mbps=own_mbps)
    _, took_s = await_index(group)
    assert took_s < 1.3 * SIZE_BYTES * 8e-6 / (sum(helpers_mbps) + (own_mbps or 0))
    assert all(group.asked_of(name) for name, device in group.devices.items() if device.uplink)
    assert fetched_bytes(group) < 1.02 * SIZE_BYTES


def test_a_small_index_is_asked_for_once(group):
    group.join("helper", 8.0)
    want_index(group, MIN_DIVIDED_BYTES - 1)
    await_index(group, MIN_DIVIDED_BYTES - 1)
    assert len(group.did("viewer", actions.Fetch)) == 1


@pytest.mark.parametrize("mishap", ["goes silent", "loses power"])
def test_a_divided_index_survives_a_dead_link(group, mishap):
    dead_at_s = 2.5
    silent_at_s = dead_at_s if mishap == "goes silent" else 3600.0
    doomed = group.add("doomed", Link(Trace([(silent_at_s, 4.0), (3600.0, 0.0)])))
    if mishap == "loses power":
        group.clock.at(dead_at_s, doomed.crash)
    want_index(group, own_mbps=4.0)
    _, took_s = await_index(group)
    assert doomed.uplink.fetched_bytes > 0.1 * SIZE_BYTES
    assert took_s < SIZE_BYTES * 8e-6 / 4.0 + 1
    assert fetched_bytes(group) < 1.1 * SIZE_BYTES


@pytest.mark.parametrize(
    "origin",
    [
        lambda *_: Answer(gives_ranges=False),
        lambda *_: Answer(gives_validator=False),
        lambda device, _: Answer(edition=device.id),
    ],
    ids=["no ranges", "no validator", "an edition for each link"],
)
def test_an_index_whose_ranges_cannot_be_joined_comes_over_one_link(group, origin):
    group.origin = origin
    group.join("helper", 4.0)
    want_index(group, own_mbps=4.0)
    pieces, took_s = await_index(group)
    assert len(pieces) == 1
    assert took_s < SIZE_BYTES * 8e-6 / 4.0 + 2
    assert fetched_bytes(group) < 1.2 * SIZE_BYTES
