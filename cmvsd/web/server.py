"""The HTTP server of the control API, the dashboard and the remote.

The pages poll, and nothing is ever pushed. So a client that stops reading holds one answer at
most, and only until the kernel gives up on it.
"""

import asyncio
from dataclasses import replace
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from cmvsd.config.loading import load_config
from cmvsd.daemon.daemon import Daemon, ReloadReport
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.net.server_log import server_logger
from cmvsd.web.access import Refused, check_access, check_connection
from cmvsd.web.config_routes import ConfigRoutes
from cmvsd.web.listeners import Listeners
from cmvsd.web.routes import Routes
from cmvsd.web.watch import Watch

MAX_BODY_BYTES = 64 * 1024  # the longest URL takes 4 KiB
MAX_CONNECTIONS = 128  # a room full of phones; past it, the oldest gives way
PATIENCE_S = 20  # with a client that neither sends nor reads

_REMOTE = Path(__file__).with_name("static") / "remote.html"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; media-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Server": "cmvsd",  # by which the commands know the daemon
}
_SENTENCES = {
    404: "There is no such route. Start from /, /remote or /api/v1/status.",
    405: "This route takes another method. Use GET to read, and POST to change.",
    408: "The request's body did not arrive. Check its Content-Length, and send it again.",
    413: f"The request is larger than {MAX_BODY_BYTES // 1024} KiB. Send less.",
}

_log = server_logger(__name__)


class ApiServer:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._listeners = Listeners(self._accept, PATIENCE_S)
        self._reloading = asyncio.Lock()
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        app.add_routes(ConfigRoutes(daemon, self.reload).table())
        # A secret in the address guards these, since televisions and players send no token.
        self._video_resources = {each.resource for each in app.add_routes(Watch(daemon).table())}
        app.add_routes([*Routes(daemon).table(), web.get("/remote", _remote_page)])
        self._runner = web.AppRunner(
            app,
            logger=_log,
            access_log=None,
            auto_decompress=False,
            keepalive_timeout=PATIENCE_S,
            shutdown_timeout=0.5,
        )

    @property
    def port(self) -> int:
        return self._listeners.port

    async def start(self) -> None:
        await self._runner.setup()
        await self._listeners.open(self._daemon.config)

    async def reload(self) -> ReloadReport:
        """Applies the config file to the daemon and to this server, or else to neither."""
        async with self._reloading:
            running = self._daemon.config
            new = load_config(running.source)
            try:
                await self._listeners.open(replace(running, api=new.api))
                return self._daemon.reload(new)
            except CmvsdError:
                await self._listeners.open(running)
                raise

    async def close(self) -> None:
        await self._listeners.close()
        await self._runner.cleanup()

    def _accept(self) -> asyncio.Protocol:
        server = self._runner.server
        assert server is not None
        for oldest in server.connections[: 1 - MAX_CONNECTIONS]:
            if oldest.transport is not None:
                oldest.transport.abort()
        return server()

    def _admit(self, request: web.Request) -> web.Request:
        """Raises Refused. A request on the commands' socket counts as if it held the token."""
        api = self._daemon.config.api
        called = request.get_extra_info("sockname")
        if isinstance(called, tuple):
            check_connection(api, called[0])
        elif called == api.command_socket.encode() and api.local_commands:
            headers = request.headers.copy()
            headers["Authorization"] = f"Bearer {api.token}"
            request = request.clone(headers=headers)
        if not self._serves_video(request):
            check_access(api, request.method, request.headers)
        return request

    def _serves_video(self, request: web.Request) -> bool:
        return request.match_info.route.resource in self._video_resources

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            request = self._admit(request)
            await _wait_for_body(request)
            response = await handler(request)
            if self._serves_video(request):
                return response  # with headers of its own
        except Refused as refusal:
            response = _error(refusal.status, str(refusal))
        except CmvsdError as error:
            response = _error(400 if isinstance(error, UsageError) else 409, str(error))
        except web.HTTPException as error:
            response = _error(error.status, _SENTENCES.get(error.status, f"{error.reason}."))
            if allowed := error.headers.get("Allow"):
                response.headers["Allow"] = allowed
        except ConnectionError:
            raise  # nobody is left to answer
        except Exception:
            _log.exception("The API failed to answer a request.")
            response = _error(500, "The daemon met a bug of its own. Its log has the details.")
        response.headers.update(_HEADERS)
        return response


async def _remote_page(_: web.Request) -> web.Response:
    return web.Response(body=_REMOTE.read_bytes(), content_type="text/html", charset="utf-8")


async def _wait_for_body(request: web.Request) -> None:
    """aiohttp's own patience runs only between requests. The request keeps what is read."""
    try:
        async with asyncio.timeout(PATIENCE_S):
            await request.read()
    except TimeoutError:
        raise web.HTTPRequestTimeout from None
    except web.RequestPayloadError:
        raise UsageError("The body is not valid HTTP. Check its length and encoding.") from None


def _error(status: int, sentence: str) -> web.Response:
    challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return web.json_response({"error": sentence}, status=status, headers=challenge)
