"""Asks the node for documents, and hands each answer to whoever waits for it."""

import asyncio
import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence

from cmvsd.media.presentation import Part
from cmvsd.node.contract.actions import DocumentFailed, DocumentFetched
from cmvsd.node.contract.credentials import Access
from cmvsd.node.contract.events import DocumentUnwanted, DocumentWanted, Event

Answer = asyncio.Future[DocumentFetched | DocumentFailed]


class Documents:
    def __init__(self, emit: Callable[[Event], None]) -> None:
        self._emit = emit
        self._requests = itertools.count()
        self._answers: dict[int, Answer] = {}

    @contextlib.contextmanager
    def asking(
        self,
        parts: Sequence[Part],
        access: Access,
        link: str | None,
        preferred: str | None,
        *,
        aside: bool,
    ) -> Iterator[list[Answer]]:
        """Gives each part's answer. Requests that are still open on leaving are withdrawn.

        `DocumentWanted` explains the arguments.
        """
        loop = asyncio.get_running_loop()
        answers = {next(self._requests): loop.create_future() for _ in parts}
        self._answers |= answers
        try:
            for request, part in zip(answers, parts, strict=True):
                self._emit(DocumentWanted(request, part, access, link, preferred, aside))
            yield list(answers.values())
        finally:
            for request in answers:
                if self._answers.pop(request, None):
                    self._emit(DocumentUnwanted(request))

    def answer(self, outcome: DocumentFetched | DocumentFailed) -> None:
        if (answer := self._answers.pop(outcome.request, None)) and not answer.done():
            answer.set_result(outcome)
