import pytest

from tests.node.simulated import Group


@pytest.fixture
def group():
    return Group()
