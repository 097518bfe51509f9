"""Reads the body of a request to the API."""

import json
from typing import Any

from aiohttp import web

from cmvsd.errors import UsageError


async def json_object(request: web.Request) -> dict[str, Any]:
    try:
        body = json.loads((await request.read()).strip() or b"{}")
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise UsageError('The body must be a JSON object, such as {"position_s": 30}.')
    return body
