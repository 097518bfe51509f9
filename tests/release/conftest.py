import pytest

from tests.release.versions import FIRST_WIRE, RELEASES, build, why_unavailable


def built(commit):
    if reason := why_unavailable(commit):
        pytest.skip(reason)  # in CI too: a source archive has no history to give
    return build(commit)


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    return built(request.param)


@pytest.fixture(scope="session", params=RELEASES[1:])
def later_release(request):
    """Gives each release but the first, which had no HLS, copies or files beside the ledger."""
    return built(request.param)


@pytest.fixture(scope="session", params=FIRST_WIRE)
def release_of_first_wire(request):
    return built(request.param)
