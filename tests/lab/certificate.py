"""A certificate for a test's origin."""

import datetime
import ipaddress

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey


def write_certificate(path, address, from_year=2000, authority=None):
    """Writes it with its key. It signs itself, unless `authority` gives a name and a key."""
    key = Ed25519PrivateKey.generate()
    name = x509.Name.from_rfc4514_string(f"CN={path.parent.name}")
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))])
    issuer, signer = authority or (name, key)
    certificate = (
        x509.CertificateBuilder(issuer, name, key.public_key(), 1)
        .not_valid_before(datetime.datetime(from_year, 1, 1))
        .not_valid_after(datetime.datetime(9000, 1, 1))
        .add_extension(names, critical=False)
        .sign(signer, None)
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(secret + certificate.public_bytes(pem))
    return path
