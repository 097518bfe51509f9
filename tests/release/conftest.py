import pytest

from tests.release.versions import RELEASES, build, why_unavailable


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    if reason := why_unavailable(request.param):
        pytest.skip(reason)  # in CI too: a source archive has no history to give
    return build(request.param)
