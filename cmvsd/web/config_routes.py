"""The routes that change the config; docs/reference/api.md describes them."""

import asyncio
import contextlib
import json
import os
from collections.abc import Awaitable, Callable

from aiohttp import web

from cmvsd.config.document import normal_name
from cmvsd.config.loading import SYSTEM_CONFIG, user_config
from cmvsd.config.schema import KEYS
from cmvsd.daemon.daemon import Daemon, ReloadReport
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.web.bodies import json_object

WRITER_LIMIT_S = 15.0  # for Python to start from a cold SD card


class ConfigRoutes:
    def __init__(self, daemon: Daemon, reload: Callable[[], Awaitable[ReloadReport]]) -> None:
        self._daemon = daemon
        self._reload_daemon = reload
        self._saving = asyncio.Lock()

    def table(self) -> list[web.RouteDef]:
        return [
            web.post("/api/v1/config/{verb:set|unset}", self._change),
            web.post("/api/v1/config/reload", self._reload),
        ]

    async def _reload(self, _: web.Request) -> web.Response:
        report = await self._reload_daemon()
        return web.json_response({"applied": report.applied, "need_restart": report.need_restart})

    async def _change(self, request: web.Request) -> web.Response:
        arguments = await json_object(request)
        key, value = arguments.get("key"), None
        if not isinstance(key, str):
            raise UsageError('"key" must be a key of the config, such as "viewer.max_height".')
        if request.match_info["verb"] == "set":
            value = arguments.get("value")
            if value is None:
                raise UsageError('config/set needs a "value". For the default, use config/unset.')
        async with self._saving:
            await self._save(normal_name(key), value)
            return await self._reload(request)

    async def _save(self, name: str, value: object) -> None:
        # These come only now, so that a daemon whose config nobody changes never loads tomlkit.
        from cmvsd.config.saving import save_values
        from cmvsd.config.writer import check_for_api

        if name not in KEYS:
            value = None  # the name is what is wrong
        check_for_api(name, value)
        source = self._daemon.config.source or user_config()
        writer_socket = os.environ.get("CMVSD_CONFIG_WRITER")
        if writer_socket and source == SYSTEM_CONFIG:
            await _ask_writer(writer_socket, name, value)
        else:
            await asyncio.to_thread(save_values, source, {name: value})


async def _ask_writer(path: str, name: str, value: object) -> None:
    """Has `cmvsd.config.writer` save the change for the service."""
    try:
        async with asyncio.timeout(WRITER_LIMIT_S):
            reader, writer = await asyncio.open_unix_connection(path)
            with contextlib.closing(writer):
                writer.write(json.dumps([name, value]).encode() + b"\n")
                answer = json.loads(await reader.readline())
    except (OSError, ValueError):
        raise CmvsdError(
            "The device's config writer did not answer. Try again, or see "
            "`journalctl -u 'cmvsd-config*'` on the device."
        ) from None
    if "error" in answer:
        raise CmvsdError(answer["error"])
