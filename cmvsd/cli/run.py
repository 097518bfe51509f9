"""`cmvsd run`: the daemon's process, from its first log line to its last signal."""

import asyncio
import contextlib
import faulthandler
import gc
import logging
import os
import signal
import threading
from functools import partial
from pathlib import Path

import click

from cmvsd import __version__
from cmvsd.cli.banner import keep_banner
from cmvsd.cli.journal import start_logging
from cmvsd.cli.options import config_option
from cmvsd.cli.systemd import Systemd
from cmvsd.config.loading import load_config
from cmvsd.config.schema import Config
from cmvsd.config.values import join_address
from cmvsd.daemon.daemon import Daemon
from cmvsd.errors import CmvsdError
from cmvsd.heap import keep_heap_small
from cmvsd.net.loop_errors import report_loop_error
from cmvsd.net.tasks import Tasks
from cmvsd.web.server import ApiServer

log = logging.getLogger(__name__)

START_LIMIT_S = 80.0  # less than systemd's 90, after which the log would give no reason

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@click.command(
    "run",
    epilog="""\b
Examples:
  cmvsd run                                        help the group, and wait for `cmvsd play`
  cmvsd run -c hall.toml --play https://example.com/film.mpd
""",
)
@config_option
@click.option("--play", "url", metavar="URL", help="Play this video at once.")
@click.option("-v", "--verbose", is_flag=True, help="Log in detail.")
def command(config_path: Path | None, url: str | None, verbose: bool) -> None:
    """Run the daemon in the foreground.

    Ctrl-C or SIGTERM stops it cleanly, and a second one at once. SIGHUP reloads the config.
    """
    config = load_config(config_path)
    keep_heap_small()
    start_logging(verbose)
    faulthandler.enable()  # the watchdog's SIGABRT then logs where the loop hung
    gc.freeze()  # the modules stay for good, so no collection need look at them
    asyncio.run(_serve(config, url))


async def _serve(config: Config, url: str | None) -> None:
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(report_loop_error)
    systemd = Systemd()
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (*_STOP_SIGNALS, signal.SIGHUP):
        loop.add_signal_handler(number, signals.put_nowait, number)
    log.info("cmvsd %s is starting with %s.", __version__, config.source or "its defaults")
    overdue = threading.Timer(START_LIMIT_S, _give_up)  # a thread, as the loop may be what is stuck
    overdue.daemon = True
    overdue.start()
    async with contextlib.AsyncExitStack() as running:
        daemon = Daemon(config)
        running.push_async_callback(daemon.close)
        await daemon.start()
        server = ApiServer(daemon)
        running.push_async_callback(server.close)
        await server.start()
        address = join_address(config.api.address[0], server.port)
        log.info("The dashboard is at http://%s/", address)
        if banner := os.environ.get("CMVSD_BANNER"):
            tasks = Tasks()
            running.push_async_callback(tasks.close)
            tasks.keep("write the console's banner", partial(keep_banner, daemon, Path(banner)))
        overdue.cancel()
        systemd.ready()
        systemd.feed_watchdog()
        if url is not None:
            _play(daemon, url)
        while await signals.get() == signal.SIGHUP:
            systemd.reloading()
            await _reload(server)
            systemd.ready()
        log.info("Stopping.")
        systemd.stopping()
        for number in _STOP_SIGNALS:
            loop.remove_signal_handler(number)
            signal.signal(number, signal.SIG_DFL)


def _give_up() -> None:
    log.error(
        "The start has taken %.0f s, so cmvsd gives up. Check the disk that holds "
        "device.state_dir. The lines below show where it was stuck.",
        START_LIMIT_S,
    )
    faulthandler.dump_traceback()
    os._exit(1)


def _play(daemon: Daemon, url: str) -> None:
    try:
        daemon.play(url)
    except CmvsdError as error:
        log.error("%s", error)


async def _reload(server: ApiServer) -> None:
    try:
        await server.reload()
    except CmvsdError as error:
        log.error("The old settings stay in force. %s", error)
