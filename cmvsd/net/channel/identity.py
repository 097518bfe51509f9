"""A device's own key pair, whose hash is its id."""

import hashlib
import json
import os
import secrets
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from cmvsd.errors import CmvsdError
from cmvsd.text import decode_text, printable

IDENTITY_FILE = "identity.json"
_FORMAT_VERSION = 1
_KEY_BYTES = 32


@dataclass(frozen=True, slots=True)
class Identity:
    id: str
    seed: bytes = field(repr=False)  # the Ed25519 private key
    path: Path
    fresh: bool  # made just now, so no peer knows it


@dataclass(frozen=True, slots=True)
class Issued:
    public_key: str  # in hex
    device_pem: str = field(repr=False)  # the private key, then its certificate
    authority_pem: str


def device_id(public_key: bytes) -> str:
    return hashlib.sha256(public_key).hexdigest()[:16]


def load_identity(state_dir: Path) -> Identity:
    """The identity kept in `state_dir`, which is made on first use."""
    path = state_dir / IDENTITY_FILE
    try:
        fresh = not path.exists()
        if fresh:
            _create(path)
        if path.stat().st_mode & 0o077:
            path.chmod(0o600)
        with path.open("rb") as file:
            content = file.read(4096)
    except OSError as error:
        raise CmvsdError(
            f"Cannot keep this device's identity in {path}: {error.strerror}. "
            "Set device.state_dir to a folder that cmvsd may write to, on a disk with room."
        ) from None
    seed, public_key = _parse(content, path)
    return Identity(device_id(public_key), seed, path, fresh)


def issue(seed: bytes, authority_seed: bytes) -> Issued:
    """Have the device's key certified by the authority's. Blocks for a fraction of a second."""
    program = Path(__file__).with_name("certificates.py")
    try:
        done = subprocess.run(
            [sys.executable, "-P", program],
            input=f"{seed.hex()} {authority_seed.hex()}",
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = str(error)
    else:
        if done.returncode == 0:
            return Issued(**json.loads(done.stdout))
        cause = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
    raise CmvsdError(
        f"Cannot make this device's certificate ({printable(cause)}). Install cmvsd again."
    )


def _create(path: Path) -> None:
    seed = secrets.token_bytes(_KEY_BYTES)
    public_key = issue(seed, seed).public_key
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:  # mode 600
        try:
            json.dump({"version": _FORMAT_VERSION, "seed": seed.hex(), "public": public_key}, file)
            file.flush()
            os.fsync(file.fileno())
            os.replace(file.name, path)
        finally:
            Path(file.name).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)  # or a power cut could leave a ledger without its identity
    finally:
        os.close(folder)


def _parse(content: bytes, path: Path) -> tuple[bytes, bytes]:
    try:
        stored = json.loads(decode_text(content))
        if stored["version"] > _FORMAT_VERSION:
            raise CmvsdError(f"{path} was written by a newer cmvsd. Upgrade cmvsd.")
        seed, public_key = bytes.fromhex(stored["seed"]), bytes.fromhex(stored["public"])
        if len(seed) == len(public_key) == _KEY_BYTES:
            return seed, public_key
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise damaged(path)


def damaged(path: Path) -> CmvsdError:
    return CmvsdError(
        f"This device's identity, {path}, is damaged. Restore it from a backup, or delete it: "
        "peers will then take this for a new device."
    )
