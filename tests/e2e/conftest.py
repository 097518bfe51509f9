import pytest

from tests.playback.screen import Screen, why_no_vlc


@pytest.fixture
def screen(tmp_path, unavailable):
    if reason := why_no_vlc():
        unavailable(reason)
    return Screen(tmp_path / "screen")
