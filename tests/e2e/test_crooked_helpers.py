"""Helpers that meddle with what crosses their tunnels, from an https origin."""

import contextlib
import hashlib
import hmac
import json
import socket
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cmvsd.config.group_key import parse_group_key
from cmvsd.net.channel.identity import load_identity
from cmvsd.net.channel.tls import make_credentials
from tests.lab.certificate import write_certificate
from tests.lab.device import ApiError
from tests.lab.origin import OriginProcess

FILM = {"duration_s": 8, "ladder_mbps": (0.5,)}
HANDSHAKE_AND_MANIFEST_BYTES = 8000


@pytest.fixture
def crook(lab):
    """It is the fastest and the cheapest, so that it is tried."""
    lab.tls = True
    crook = lab.device("crook", 20, {"sharing": {"price_per_gb": 1}})
    crook.environment["PYTHONPATH"] = str(Path(__file__).with_name("crooked"))
    return crook


@pytest.fixture
def impostor(lab, crook, tmp_path):
    """An origin with other bytes, which the group's authority has certified as the true one."""
    seed = hmac.digest(parse_group_key(lab.group_key), b"cmvsd authority", "sha256")
    name = x509.Name.from_rfc4514_string("CN=cmvsd group")
    authority = name, Ed25519PrivateKey.from_private_bytes(seed)
    certificate = write_certificate(tmp_path / "false.pem", "127.0.0.1", authority=authority)
    with contextlib.ExitStack() as cleanup:
        impostor = OriginProcess(tmp_path / "impostor", certificate=certificate)
        cleanup.callback(impostor.stop)
        impostor.add_synthetic("film", seed=1, **FILM)
        trusting = make_credentials(load_identity(tmp_path / "member"), lab.group_key).client
        trusting.check_hostname = True
        with socket.create_connection(("127.0.0.1", impostor.port)) as sock:
            trusting.wrap_socket(sock, server_hostname="127.0.0.1").close()  # it is well forged
        crook.environment["DIVERT_TO_PORT"] = str(impostor.port)
        yield impostor


@pytest.fixture
def flipping(crook):
    crook.environment["FLIP_AFTER_BYTES"] = str(HANDSHAKE_AND_MANIFEST_BYTES)


def tapped_viewer(lab, tap_file):
    viewer = lab.device("viewer")
    tap_file.touch()
    tap = Path(__file__).with_name("tap")
    viewer.environment |= {"PYTHONPATH": str(tap), "TAP_FILE": str(tap_file)}
    lab.start()
    return viewer


def played_hashes(tap_file):
    segments = map(json.loads, tap_file.read_text().splitlines())
    return {digest for _, _, pieces in segments for _, digest in pieces}


@pytest.mark.usefixtures("flipping")
def test_a_helper_that_flips_bits_gets_nothing_played_and_is_named(lab, tmp_path):
    viewer = tapped_viewer(lab, tmp_path / "tap")
    viewer.play(lab.origin.add_synthetic("film", **FILM))
    status = viewer.wait_until(lambda status: status["peers"][0]["set_aside"])
    said = " ".join(warning["message"] for warning in status["warnings"])
    assert "crook" in said
    assert "changed" in said
    assert played_hashes(tmp_path / "tap") == set()
    assert status["peers"][0]["bytes_taken"] < 1e6


def test_a_certificate_from_the_groups_authority_gets_no_request(lab, impostor, tmp_path):
    viewer = tapped_viewer(lab, tmp_path / "tap")
    with pytest.raises(ApiError, match=r"certificate of 127\.0\.0\.1 is not trusted"):
        viewer.play(lab.origin.add_synthetic("film", **FILM))
    assert impostor.log() == []
    assert played_hashes(tmp_path / "tap") == set()


@pytest.mark.parametrize("meddling", ["flipping", "impostor"])
def test_beside_an_honest_link_the_true_video_plays_on(lab, request, tmp_path, meddling):
    request.getfixturevalue(meddling)
    lab.device("honest", 2)
    viewer = tapped_viewer(lab, tmp_path / "tap")
    viewer.play(lab.origin.add_synthetic("film", **FILM))
    status = viewer.wait_for_state("ended")
    files = (lab.origin.root / "film").glob("*.m4s")
    true_hashes = {hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
    assert played_hashes(tmp_path / "tap") == true_hashes
    peers = {peer["name"]: peer for peer in status["peers"]}
    assert 0 < peers["crook"]["bytes_taken"] < 1e6
    assert not peers["honest"]["set_aside"]
    assert any("crook" in warning["message"] for warning in status["warnings"])
