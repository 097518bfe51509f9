"""Keeps one harmless fault of asyncio's out of the log, where it would pass for a bug of ours."""

import asyncio
from typing import Any


def report_loop_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """This is an exception handler for the event loop.

    Python 3.11 closes a transport twice if it breaks just as its full buffer has drained. That
    happens when a viewer seeks. The second time finds nothing left to close, and raises.
    """
    closing = "Transport._call_connection_lost(" in context.get("message", "")
    error = context.get("exception")
    if not (closing and isinstance(error, AttributeError) and error.obj is None):
        loop.default_exception_handler(context)
