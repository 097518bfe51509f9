import pytest

from tests.playback.screen import PATIENT_ARGS, Screen, why_no_vlc


@pytest.fixture
def screen(tmp_path, unavailable):
    if reason := why_no_vlc():
        unavailable(reason)
    return Screen(tmp_path / "screen")


@pytest.fixture
def viewer(lab, screen):
    """Real VLC on a device with no uplink."""
    lab.device("helper", uplink_mbps=float("inf"))
    viewer = lab.device("viewer", config={"player": {"output": "vlc", "vlc_args": [*PATIENT_ARGS]}})
    viewer.environment |= screen.environment
    lab.start()
    return viewer
