"""The routes under /watch/, which serve the video to a browser or a player."""

from aiohttp import web

from cmvsd.daemon.daemon import Daemon


class Watch:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon

    def table(self) -> list[web.RouteDef]:
        return [web.get("/watch/{secret}/stream.m3u8", self._playlist)]

    async def _playlist(self, _: web.Request) -> web.Response:
        raise web.HTTPNotFound
