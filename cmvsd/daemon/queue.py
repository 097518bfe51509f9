"""The videos that are to play next. The queue outlasts a restart."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cmvsd.daemon.state_file import MAX_FILE_BYTES, StateFile
from cmvsd.errors import UsageError
from cmvsd.media.errors import ListEntry
from cmvsd.media.presentation import MAX_LIST_ENTRIES
from cmvsd.media.urls import check_url, is_fetchable, shown_url
from cmvsd.node.contract.credentials import Access, host_of, without_login

FILE_NAME = "queue.json"
FORMAT_VERSION = 1

_MAX_STORED_BYTES = MAX_FILE_BYTES - 1024  # which leaves room for the file's own fields


@dataclass(frozen=True, slots=True, eq=False)
class Entry:
    """One video that is to be played."""

    url: str
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    title: str | None = None  # as a list gives it
    may_be_private: bool = True  # false if a public list named it, and not the owner
    depth: int = 0  # the number of lists that led to it

    @property
    def name(self) -> str:
        """Names it in a warning, without any token. A bug report leaves out what is in quotes."""
        return f"'{self.title or shown_url(self.url)}'"

    @property
    def is_personal(self) -> bool:
        """Tells whether it may show another viewer of the same URL something else."""
        return bool(self.headers) or without_login(self.url) != self.url

    def access(self) -> Access:
        private_host = host_of(self.url) if self.may_be_private else None
        return Access(private_host=private_host).with_headers(self.url, self.headers, typed=True)

    def listed(self, listed: ListEntry, list_access: Access) -> "Entry":
        """Returns an entry of this list, which is allowed what a manifest's segment would be."""
        url, title, depth = listed.url, listed.title or None, self.depth + 1
        if not is_fetchable(url):  # it fails, with the reason, when its turn comes
            return Entry(url, {}, title, False, depth)
        return Entry(url, self.access().for_url(url), title, list_access.may_be_private(url), depth)


class Queue:
    """Headers and logins are kept in memory alone, so a restart loses them."""

    def __init__(self, state_dir: Path) -> None:
        self.file = StateFile(state_dir / FILE_NAME, FORMAT_VERSION, "the queue", self._stored)
        self.entries: tuple[Entry, ...] = self.file.read(_entries_in) or ()

    def json(self) -> dict[str, Any]:
        return {"videos": [{"url": without_login(e.url), "title": e.title} for e in self.entries]}

    def set(self, entries: Sequence[Entry]) -> None:
        """Raises UsageError if they are too many, and then stays as it was."""
        check_size(entries)
        if tuple(entries) != self.entries:
            self.entries = tuple(entries)
            self.file.save()

    def replace(self, entry: Entry, others: Sequence[Entry]) -> None:
        """Puts these in its place, if it is still there. Raises UsageError as `set` does."""
        entries = list(self.entries)
        if entry in entries:
            place = entries.index(entry)
            entries[place : place + 1] = others
            self.set(entries)

    async def clear(self) -> None:
        """Raises CmvsdError."""
        self.entries = ()
        await self.file.erase()

    def _stored(self) -> dict[str, Any]:
        return {"videos": [_fields_of(entry) for entry in self.entries]}


def typed_entries(urls: Sequence[str], headers: Mapping[str, str]) -> list[Entry]:
    """Returns those for URLs that the owner gave. Raises MediaError if one is not a URL."""
    return [Entry(check_url(url), headers) for url in urls]


def check_size(entries: Sequence[Entry]) -> None:
    """Raises UsageError."""
    too_many = len(entries) > MAX_LIST_ENTRIES
    if too_many or len(json.dumps([_fields_of(each) for each in entries])) > _MAX_STORED_BYTES:
        raise UsageError(
            f"The queue holds at most {MAX_LIST_ENTRIES:,} videos, and "
            f"{MAX_FILE_BYTES // 2**20} MiB of their addresses. Clear it, or add fewer."
        )


def _fields_of(entry: Entry) -> dict[str, Any]:
    return {
        "url": without_login(entry.url),
        "title": entry.title,
        "may_be_private": entry.may_be_private,
        "depth": entry.depth,
    }


def _entries_in(stored: dict[str, Any]) -> tuple[Entry, ...]:
    entries = []
    for fields in stored["videos"][:MAX_LIST_ENTRIES]:
        match fields:
            case {
                "url": str(url),
                "title": str() | None as title,
                "may_be_private": bool(may_be_private),
                "depth": int(depth),
            }:
                entries.append(Entry(url, {}, title, may_be_private, depth))
            case _:
                raise TypeError
    return tuple(entries)
