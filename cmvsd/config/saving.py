"""Writes changes to a config file: whole or not at all, and in the form in which it was saved."""

import contextlib
import fcntl
import json
import os
import stat
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from cmvsd.config.document import MAX_FILE_BYTES, decode, parse_entries, read_bytes
from cmvsd.config.editing import with_key
from cmvsd.config.loading import check_values, parse_config
from cmvsd.disk import sync_folder
from cmvsd.errors import CmvsdError, UsageError


class ReadOnly(CmvsdError):
    """This user may not write the file."""


def save_values(source: Path, values: Mapping[str, object]) -> None:
    """Sets keys in the file, where None unsets one.

    It raises UsageError, and changes nothing, if the file would have a problem afterwards.
    """
    check_writable(source)
    with _locked(source):
        data = read_bytes(source) if os.path.lexists(source) else b""
        text = decode(data, source)
        present = {entry.name for entry in parse_entries(text, source)}
        # A misspelt key that is in the file can be unset too.
        check_values({n: v for n, v in values.items() if v is not None or n not in present})
        edited = text
        for name, value in values.items():
            edited = with_key(edited, source, name, value)
        parse_config(edited, source, need_secrets=False)
        if edited != text:
            encoded = _encode_like(data, edited)
            if len(encoded) > MAX_FILE_BYTES:
                raise UsageError(f"{source} would be larger than 1 MiB. Shorten it first.")
            replace_file(source, encoded)


def check_writable(path: Path) -> None:
    """Raises ReadOnly. To replace a file takes its folder too, and a missing one is made."""
    target = Path(os.path.realpath(path))
    folder = next(each for each in target.parents if os.path.exists(each))
    if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise _read_only(path)


def replace_file(path: Path, data: bytes, new_owner: int | None = None) -> None:
    """Replaces the file in one step, with its owner and mode. A new file is its owner's alone."""
    target = Path(os.path.realpath(path))  # a link stays a link
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(prefix=f".{target.name}.", dir=target.parent)
        try:
            with open(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                if target.exists():
                    before = target.stat()
                    os.fchown(descriptor, before.st_uid, before.st_gid)
                    os.fchmod(descriptor, stat.S_IMODE(before.st_mode))
                elif new_owner is not None:
                    os.fchown(descriptor, new_owner, -1)
                os.fsync(descriptor)
            os.replace(draft, target)
        finally:
            Path(draft).unlink(missing_ok=True)
        sync_folder(target.parent)
    except PermissionError:
        raise _read_only(path) from None
    except OSError as error:
        raise CmvsdError(
            f"{path} cannot be written: {error.strerror}. Check the disk, and try again."
        ) from None


def _read_only(path: Path) -> ReadOnly:
    if os.geteuid() == 0:
        return ReadOnly(f"{path} is read-only. Make it and its disk writable, and try again.")
    return ReadOnly(f"This user may not change {path}. Use sudo.")


def _encode_like(original: bytes, text: str) -> bytes:
    encoding = json.detect_encoding(original)
    for line_end in ("\r\n", "\r"):
        if line_end in original.decode(encoding):
            return text.replace("\n", line_end).encode(encoding)
    return text.encode(encoding)


@contextlib.contextmanager
def _locked(source: Path) -> Iterator[None]:
    """Makes two changes take turns. One that has waited finds a new file, and locks that."""
    while source.is_file():
        with source.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if os.path.samestat(os.fstat(file.fileno()), source.stat()):
                yield
                return
    yield
