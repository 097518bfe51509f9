"""The logger for aiohttp's servers, which leaves out what is the client's fault."""

import logging

from aiohttp.http import HttpProcessingError
from aiohttp.web import RequestPayloadError


def server_logger(name: str) -> logging.Logger:
    """aiohttp would log a malformed request with a traceback, and may quote its token."""
    theirs = HttpProcessingError | RequestPayloadError | ConnectionError
    log = logging.getLogger(name)
    log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], theirs)))
    return log
