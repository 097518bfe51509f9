"""The routes of the control API and the dashboard, as docs/reference/api.md describes them."""

import math
import re
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aiohttp import web

from cmvsd.config.loading import masked
from cmvsd.daemon import commands, privacy
from cmvsd.daemon.daemon import Daemon
from cmvsd.errors import UsageError
from cmvsd.web import metrics
from cmvsd.web.access import Refused, access_of, check_token, is_guest
from cmvsd.web.bodies import json_object
from cmvsd.web.stage import STAGE_LIFETIME_S, Stage, read_stage

_STATIC = Path(__file__).with_name("static")
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class Routes:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._stage = Stage()
        self._staged_at = -math.inf

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", _static_file),
            web.get(r"/static/{name:[a-z-]{1,40}\.(css|js|svg)}", _static_file),
            web.get("/metrics", self._metrics),
            web.get("/api/v1/status", self._status),
            web.get("/api/v1/report", self._report),
            web.get("/api/v1/group", self._group),
            web.get("/api/v1/config", self._config),
            web.get("/api/v1/ledger", self._ledger),
            web.get("/api/v1/auctions", self._auctions),
            web.get("/api/v1/usage", self._usage),
            web.get("/api/v1/log", self._log),
            web.get("/api/v1/recent", self._recent),
            web.post("/api/v1/recent/clear", self._clear_recent),
            web.get("/api/v1/queue", self._queue),
            web.post("/api/v1/queue/clear", self._clear_queue),
            web.post(f"/api/v1/{{command:{'|'.join(commands.READERS)}}}", self._control),
            web.post("/api/v1/ledger/settle", self._settle),
            web.post("/api/v1/stage", self._set_stage),
        ]

    def _is_guest(self, request: web.Request) -> bool:
        called, *_ = request.get_extra_info("sockname", ("",))
        return is_guest(self._daemon.config.api, request.headers, request.remote, called)

    def _status_for(self, request: web.Request) -> dict[str, Any]:
        status = self._daemon.status()
        if self._is_guest(request):
            return privacy.public_status(status)
        self._complete_stream_url(request, status)
        return status

    def _complete_stream_url(self, request: web.Request, status: dict[str, Any]) -> None:
        """Puts the host that was called before its path, for a caller that may change things."""
        playback = status["playback"]
        if path := playback["stream_url"]:
            playback["stream_url"] = f"http://{request.host}{path}"
            try:
                self._check_token(request)
            except Refused:
                playback["stream_url"] = None

    def _check_token(self, request: web.Request) -> None:
        check_token(self._daemon.config.api, request.headers)

    async def _metrics(self, request: web.Request) -> web.Response:
        body = metrics.render_metrics(self._status_for(request)).encode()
        return web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE})

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(self._status_for(request))

    async def _report(self, request: web.Request) -> web.Response:
        report = self._daemon.report()
        if self._is_guest(request):
            report = privacy.public_report(report)
        self._complete_stream_url(request, report["status"])
        return web.json_response(report)

    async def _group(self, request: web.Request) -> web.Response:
        reports, stage = await self._daemon.group(), self._stage
        if self._is_guest(request):
            reports = [privacy.public_report(report) for report in reports]
            stage = stage.for_guests()
        self._complete_stream_url(request, reports[0]["status"])
        staged = time.monotonic() - self._staged_at < STAGE_LIFETIME_S
        return web.json_response(
            {
                "devices": reports,
                "access": access_of(self._daemon.config.api),
                "stage": asdict(stage) if staged else None,
            }
        )

    async def _config(self, request: web.Request) -> web.Response:
        settings = masked(self._daemon.config)
        if self._is_guest(request):
            settings = privacy.public_settings(settings)
        return web.json_response(settings)

    async def _ledger(self, _: web.Request) -> web.Response:
        return web.json_response(self._daemon.ledger())

    async def _auctions(self, request: web.Request) -> web.Response:
        after = request.query.get("after", "0")
        if not re.fullmatch(r"[0-9]{1,18}", after):
            raise UsageError("after must be a whole number: the serial of an earlier answer.")
        log = self._daemon.auctions(int(after))
        if self._is_guest(request):
            log = privacy.public_auctions(log)
        return web.json_response(log)

    async def _usage(self, request: web.Request) -> web.Response:
        if self._is_guest(request):  # it shows on which days somebody watches
            self._check_token(request)
        return web.json_response(self._daemon.usage())

    async def _log(self, request: web.Request) -> web.Response:
        if self._is_guest(request):  # it shows when somebody watches, and where they seek to
            self._check_token(request)
        return web.json_response({"lines": self._daemon.log_tail.lines()})

    async def _recent(self, request: web.Request) -> web.Response:
        self._check_token(request)  # URLs may hold secrets
        return web.json_response(self._daemon.recent.json())

    async def _clear_recent(self, _: web.Request) -> web.Response:
        await self._daemon.recent.clear()
        return web.json_response({})

    async def _queue(self, request: web.Request) -> web.Response:
        self._check_token(request)  # URLs may hold secrets
        return web.json_response(self._daemon.queue.json())

    async def _clear_queue(self, _: web.Request) -> web.Response:
        await self._daemon.clear_queue()
        return web.json_response({})

    async def _control(self, request: web.Request) -> web.Response:
        arguments = await json_object(request)
        device = arguments.pop("device", None)
        if not isinstance(device, str | None):
            raise UsageError("device must be a peer's id, in quotes. The status lists the peers.")
        command = request.match_info["command"]
        return web.json_response(await self._daemon.control(command, arguments, device))

    async def _settle(self, request: web.Request) -> web.Response:
        peer = (await json_object(request)).get("peer")
        if not isinstance(peer, str):
            raise UsageError("peer must be a peer's name or id, in quotes. The ledger lists them.")
        return web.json_response(self._daemon.settle(peer))

    async def _set_stage(self, request: web.Request) -> web.Response:
        self._stage = read_stage(await json_object(request))
        self._staged_at = time.monotonic()
        return web.json_response({})


async def _static_file(request: web.Request) -> web.Response:
    path = _STATIC / request.match_info.get("name", "index.html")
    try:
        body = path.read_bytes()
    except FileNotFoundError:
        raise web.HTTPNotFound from None
    return web.Response(body=body, content_type=_CONTENT_TYPES[path.suffix], charset="utf-8")
