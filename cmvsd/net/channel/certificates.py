"""Issues a device's certificate. It runs as a short-lived program of its own.

`cryptography` takes 9 MB that the daemon would carry for good, to use it once. Standard input
holds the device's seed and the authority's in hex; standard output gets one JSON object.
"""

import json
import sys
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

# A Pi has no clock, so a certificate is valid on any date that one could believe in.
_ALWAYS = datetime(1950, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)
_AUTHORITY = "cmvsd group"


def _certify(key: Ed25519PrivateKey, authority: Ed25519PrivateKey) -> str:
    def name(text: str) -> x509.Name:
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, text)])

    is_authority = key is authority
    constraints = x509.BasicConstraints(ca=is_authority, path_length=0 if is_authority else None)
    certificate = (
        x509.CertificateBuilder()
        .subject_name(name(_AUTHORITY if is_authority else "cmvsd device"))
        .issuer_name(name(_AUTHORITY))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_ALWAYS[0])
        .not_valid_after(_ALWAYS[1])
        .add_extension(constraints, critical=True)
        .sign(authority, None)
    )
    return certificate.public_bytes(serialization.Encoding.PEM).decode()


def main() -> None:
    device, authority = (
        Ed25519PrivateKey.from_private_bytes(bytes.fromhex(seed))
        for seed in sys.stdin.read().split()
    )
    private_key = device.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    # Bookworm's cryptography, 38, has no public_bytes_raw().
    public_key = device.public_key().public_bytes(
        serialization.Encoding.Raw, serialization.PublicFormat.Raw
    )
    issued = {
        "public_key": public_key.hex(),
        "device_pem": private_key.decode() + _certify(device, authority),
        "authority_pem": _certify(authority, authority),
    }
    json.dump(issued, sys.stdout)


if __name__ == "__main__":
    main()
