import json
import ssl
import subprocess
import sys
from dataclasses import replace
from datetime import datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cmvsd.config.group_key import new_group_key, parse_group_key
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.net.channel.identity import IDENTITY_FILE, device_id, issue, load_identity
from cmvsd.net.channel.tls import certified_id, make_credentials
from tests.net.stations import KEY, identity


def test_an_identity_is_made_once_and_kept_private(tmp_path):
    first = load_identity(tmp_path / "state")
    assert first.path.stat().st_mode & 0o777 == 0o600
    first.path.write_bytes(first.path.read_text().encode("utf-16"))
    first.path.chmod(0o644)
    again = load_identity(tmp_path / "state")
    assert (first.fresh, again) == (True, replace(first, fresh=False))
    assert again.path.stat().st_mode & 0o777 == 0o600
    assert list(again.path.parent.iterdir()) == [again.path]
    assert "seed" not in repr(again)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "damaged"),
        (b"[" * 4000, "damaged"),
        (b"\xff\x80\x80", "damaged"),
        (json.dumps({"version": 1, "seed": "00", "public": "00"}).encode(), "damaged"),
        (b'{"version": 2}', "newer"),
    ],
    ids=["empty", "deep", "binary", "short", "newer"],
)
def test_an_unreadable_identity_is_explained_and_left_alone(tmp_path, content, words):
    (tmp_path / IDENTITY_FILE).write_bytes(content)
    with pytest.raises(CmvsdError, match=words):
        load_identity(tmp_path)
    assert (tmp_path / IDENTITY_FILE).read_bytes() == content


def test_a_state_folder_that_cannot_be_made_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CmvsdError, match=r"device\.state_dir"):
        load_identity(tmp_path / "file" / "state")


def test_a_private_key_that_does_not_match_its_id_is_damage():
    with pytest.raises(CmvsdError, match="damaged"):
        make_credentials(replace(identity(0), seed=bytes(32)), KEY)


def test_a_certificate_gives_the_devices_id_and_is_valid_on_any_date():
    issued = issue(identity(0).seed, bytes(32))
    for pem in (issued.authority_pem, issued.device_pem):
        certificate = x509.load_pem_x509_certificate(pem.encode())
        assert certificate.not_valid_before_utc.year < 1970
        assert certificate.not_valid_after_utc.year == 9999
    assert certified_id(certificate.public_bytes(serialization.Encoding.DER)) == identity(0).id


def test_the_id_is_that_of_the_certified_key_whatever_the_subject_says():
    key = Ed25519PrivateKey.generate()
    name = x509.Name.from_rfc4514_string(f"CN={identity(0).id}")
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), 1, datetime(2000, 1, 1), datetime(2100, 1, 1)
    )
    der = ssl.PEM_cert_to_DER_cert(
        builder.sign(key, None).public_bytes(serialization.Encoding.PEM).decode()
    )
    assert certified_id(der) == device_id(key.public_key().public_bytes_raw())
    for length in range(100):
        with pytest.raises(ValueError, match="not a"):
            certified_id(der[:length])


def test_the_daemon_does_not_carry_cryptography(tmp_path):
    program = (
        "import pathlib, sys; from cmvsd.net import network;"
        "from cmvsd.net.channel import identity, tls;"
        "tls.make_credentials(identity.load_identity(pathlib.Path(sys.argv[1])), sys.argv[2]);"
        "sys.exit('cryptography' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path, KEY], check=True)


def test_a_group_key_survives_letter_case_and_line_breaks():
    key = new_group_key()
    assert len(parse_group_key(key)) == 32
    assert parse_group_key(f"\ufeff{key[:30].upper()}\r\n {key[30:]}\n") == parse_group_key(key)
    assert parse_group_key(new_group_key()) != parse_group_key(key)


def test_every_wrong_or_missing_character_in_a_group_key_is_caught_and_not_quoted():
    key = "cmvsd1-jh22x54auflkepciykl27jpizwofmhmjmjqxd7vxnwtpum5rvnagiiiz"
    assert parse_group_key(key)
    for place in range(len(key)):
        for wrong in {"", "a", "7", "0", "é"} - {key[place]}:
            with pytest.raises(UsageError) as refusal:
                parse_group_key(key[:place] + wrong + key[place + 1 :])
            assert key[10:16] not in str(refusal.value)
