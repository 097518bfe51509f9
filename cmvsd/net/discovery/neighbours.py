"""Whom to connect to, so that a device's work stays bounded however large the group grows."""

from collections.abc import Iterable

NEIGHBOURS = 12


def choose_neighbours(own_id: str, candidate_ids: Iterable[str]) -> set[str]:
    """The six devices on either side in the ring of sorted ids: in a group of 13, everyone.

    Devices that see the same candidates choose each other, and one that comes or goes changes at
    most one neighbour of any other. Ids are hashes, so good links are spread evenly on the ring.
    """
    ring = sorted({*candidate_ids, own_id})
    place = ring.index(own_id)
    reach = NEIGHBOURS // 2
    return {ring[(place + step) % len(ring)] for step in range(-reach, reach + 1)} - {own_id}
