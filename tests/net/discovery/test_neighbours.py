import random

import pytest

from cmvsd.net.discovery.neighbours import NEIGHBOURS, choose_neighbours


def ids(count):
    chance = random.Random(count)
    return [chance.randbytes(8).hex() for _ in range(count)]


@pytest.mark.parametrize("count", [1, 2, 7, 13, 14, 30, 300])
def test_neighbours_are_everyone_or_twelve_and_choose_each_other(count):
    group = ids(count)
    chosen = {own: choose_neighbours(own, group) for own in group}
    for own, neighbours in chosen.items():
        assert len(neighbours) == min(count - 1, NEIGHBOURS)
        assert own not in neighbours
        assert all(own in chosen[other] for other in neighbours)


def test_a_newcomer_changes_at_most_one_neighbour_of_each_device():
    newcomer, *group = ids(50)
    for own in group:
        assert len(choose_neighbours(own, group) - choose_neighbours(own, [*group, newcomer])) <= 1
