"""The package outside its checkout: `make test-packaging`. It needs the package index."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.auction.example import (
    assert_example_bids_in_a_daemon,
    assert_example_is_simulated,
    save_example,
)

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

REPO = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--quiet"]
GLIBC_MINORS = range(17, 37)  # up to Bookworm's


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for python in (
        *pyenv.glob(f"versions/{version}.*/bin/python"),
        shutil.which(f"python{version}"),
    ):
        if python and subprocess.run([python, "-V"], capture_output=True).returncode == 0:
            return python
    return None


@pytest.mark.parametrize("origin", ["wheel", "git"])
@pytest.mark.parametrize("version", ["3.11", "3.13"])
def test_the_demo_plays_when_installed_elsewhere(version, origin, tmp_path, unavailable):
    python = find_python(version) or unavailable(f"Python {version} is not installed")
    package = f"git+{REPO.as_uri()}"
    if origin == "wheel":
        subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, REPO], check=True)
        [package] = tmp_path.glob("*.whl")
    subprocess.run([python, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run([tmp_path / "venv/bin/pip", "install", "--quiet", package], check=True)
    demo = [tmp_path / "venv/bin/cmvsd", "demo", "--headless", "--json", "--duration", "15"]
    done = subprocess.run(demo, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    videos = [device["playback"] for device in json.loads(done.stdout)["devices"]]
    assert [video["position_s"] > 0 and not video["error"] for video in videos] == [True] * 3
    assert any(video["segments_from_peers"] for video in videos)


def test_the_example_valuation_runs_against_an_installed_wheel(tmp_path, lab):
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, REPO], check=True)
    [wheel] = tmp_path.glob("*.whl")
    python = tmp_path / "venv/bin/python"
    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run([*uv, "venv", "--python", sys.executable, tmp_path / "venv"], check=True)
    subprocess.run([*uv, "pip", "install", "--python", python, wheel], check=True)
    folder = save_example(tmp_path / "study")
    where = [python, "-c", "import cmvsd; print(cmvsd.__file__)"]
    assert "site-packages" in subprocess.check_output(where, cwd=folder, text=True)
    assert_example_is_simulated(python, folder)
    assert_example_bids_in_a_daemon(python, folder, lab)


@pytest.mark.parametrize("version", ["3.11", "3.13"])
def test_every_dependency_has_a_wheel_for_a_64_bit_pi(version, tmp_path):
    platforms = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in GLIBC_MINORS)]
    subprocess.run(
        [
            *(*PIP, "download", "--only-binary=:all:", f"--python-version={version}"),
            *(f"--platform={platform}_aarch64" for platform in platforms),
            *("--dest", tmp_path, "-r", REPO / "requirements.lock"),
        ],
        check=True,
    )
    pinned = (REPO / "requirements.lock").read_text().count("==")
    assert len(list(tmp_path.glob("*.whl"))) == pinned
