"""The routes under /watch/, which serve the video to the remote's page or to a player.

The secret in the path is all that guards them, as a player can send no token.
"""

import hmac

from aiohttp import web

from cmvsd.daemon.daemon import Daemon
from cmvsd.web.access import Refused

MAX_REQUESTS = 8  # for playlists and segments at once; each may hold a segment in memory


class Watch:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._reading = 0  # requests

    def table(self) -> list[web.RouteDef]:
        segment = r"/watch/{secret}/{timeline:[0-9]{1,9}}-{number:[0-9]{1,12}}.ts"
        return [
            web.get("/watch/{secret}/stream.m3u8", self._handle),
            web.get(segment, self._handle),
            web.post("/watch/{secret}/page", self._handle),
        ]

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        output, given = self._daemon.browser, request.match_info["secret"]
        if output is None or not (given.isascii() and hmac.compare_digest(given, output.secret)):
            raise Refused(404, "No video is at this address. Take the current one from the remote.")
        # It loads the parsers of media, which a device that only helps has no use for.
        from cmvsd.web.watch_answers import answer

        if request.method == "POST":
            return await answer(request, output)
        if self._reading >= MAX_REQUESTS:
            raise Refused(503, "Too many players are reading this video. Close the others.")
        self._reading += 1
        try:
            return await answer(request, output)
        finally:
            self._reading -= 1
