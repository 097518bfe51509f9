"""One running device."""

import asyncio
import logging
import secrets
from collections.abc import Mapping
from dataclasses import dataclass

from cmvsd.config.loading import reloaded, with_values
from cmvsd.config.schema import Config
from cmvsd.daemon import commands, privacy, reports
from cmvsd.daemon.books import books_json
from cmvsd.daemon.command_log import RELOAD, log_command
from cmvsd.daemon.driver import Driver
from cmvsd.daemon.history import History, Json
from cmvsd.daemon.lineup import Lineup
from cmvsd.daemon.peer_reports import PeerReports, encode_report
from cmvsd.daemon.settlement import debt_of
from cmvsd.daemon.viewing import Viewing, ViewingAction
from cmvsd.doctor.log_tail import LogTail
from cmvsd.doctor.logged_errors import LoggedErrors
from cmvsd.doctor.running import running_notices
from cmvsd.errors import CmvsdError, Notice
from cmvsd.heap import release_free_memory
from cmvsd.ledger.clock import read_clock
from cmvsd.ledger.ledger import Ledger
from cmvsd.ledger.usage import usage_json
from cmvsd.net.channel.identity import load_identity
from cmvsd.net.network import Network
from cmvsd.net.tasks import Tasks
from cmvsd.node.contract import actions, events
from cmvsd.node.contract.messages import MICRO
from cmvsd.node.node import Node
from cmvsd.node.report import NodeReport
from cmvsd.playback.switch import BrowserOutput
from cmvsd.text import printable, redact_urls

log = logging.getLogger(__name__)

SAMPLE_S = 1.0
CHECKUP_S = 30.0
_STILL_OPENING = b"opening"  # the answer to a peer's command, in place of none
FAREWELL_S = 1.0  # for the last receipts to reach the disk and the peers


@dataclass(frozen=True, slots=True)
class ReloadReport:
    applied: tuple[str, ...]
    need_restart: tuple[str, ...]


class Daemon:
    def __init__(self, config: Config) -> None:
        """Opens the state folder. Call it on the event loop."""
        self.config = config
        self._loop = asyncio.get_running_loop()
        identity = load_identity(config.device.state_dir)
        self.id = identity.id
        self._ledger = Ledger(
            config.device.state_dir, not identity.fresh, self.id, config.uplink.billing_day
        )
        settings, boot = config.node_settings(), secrets.randbits(32)
        node = Node(self.id, settings, self._ledger.stored, boot, secret=identity.seed)
        self._driver = Driver(node, self._perform)
        self._network = Network(config, identity, self._driver.emit, self._answer)
        self._viewing = Viewing(
            self.id, config, self._driver.emit, self._name_of, self._obey_output
        )
        self._lineup = Lineup(config.device.state_dir, self._viewing)
        self.recent = self._viewing.recent
        self.queue = self._lineup.queue
        self._history = History(self.id)
        self._peer_reports = PeerReports(self._network.call)
        self._checkup: tuple[Notice, ...] = ()
        self._errors = LoggedErrors()
        self.log_tail = LogTail()
        self._tasks = Tasks()
        self._last_record = 0
        self._all_recorded = asyncio.Event()

    async def start(self) -> None:
        log.info("This is %s (%s).", self.config.device.name, self.id)
        logging.getLogger().addHandler(self._errors)
        logging.getLogger().addHandler(self.log_tail)
        self._ledger.start(self._on_ledger)
        await self._network.start()
        self._tasks.keep("record the dashboard's history", self._sample)
        self._tasks.keep("check this device's settings", self._check_up)

    async def close(self) -> None:
        await self._tasks.close()
        self._peer_reports.close()
        self._driver.emit(events.Closing())
        await self._lineup.close()
        await self._viewing.close()
        if self._last_record:
            recorded = asyncio.create_task(self._all_recorded.wait())
            await asyncio.wait([recorded], timeout=FAREWELL_S)
            recorded.cancel()
        await self._network.close()
        self._driver.close()
        await self._ledger.close()
        logging.getLogger().removeHandler(self._errors)
        logging.getLogger().removeHandler(self.log_tail)

    @property
    def browser(self) -> BrowserOutput | None:
        return self._viewing.player.outputs.browser

    def play(self, url: str) -> None:
        self._lineup.play([url], {})

    async def control(
        self, command: str, arguments: Mapping[str, object], device: str | None = None
    ) -> Json:
        """Carry out a command here, or on a peer that consents to it, and return its answer."""
        if device in (None, self.id):
            is_done = await self._outcome(self._obey(command, arguments))
            return {} if is_done else {"opening": True}
        commands.parse_command(command, arguments)
        if device not in (peer.id for peer in self._driver.report().peers):
            raise CmvsdError("That device is not in the group now. Wait for it to return.")
        call = commands.encode_call(command, arguments)
        answer = await self._network.call(device, "control", call)
        return {"opening": True} if answer == _STILL_OPENING else {}

    async def clear_queue(self) -> None:
        log_command("queue/clear", {})
        await self.queue.clear()

    def reload(self, new: Config) -> ReloadReport:
        config, applied, need_restart = reloaded(self.config, new)
        self._configure(config)
        log_command(RELOAD, {})
        log.info("Reloaded the config. Changed: %s.", ", ".join(applied) or "nothing")
        if need_restart:
            log.warning("These change only at a restart: %s.", ", ".join(need_restart))
        return ReloadReport(applied, need_restart)

    def settle(self, peer: str) -> Json:
        account = debt_of(peer, self._driver.report().accounts)
        self._driver.emit(events.Settled(account.peer))
        return {"id": account.peer, "name": account.name, "settled": account.balance / MICRO}

    def status(self) -> Json:
        node, uplink = self._driver.report(), self._network.uplink()
        notices = self._notices(node)
        playback = reports.playback_json(self._viewing, len(self.queue.entries))
        return reports.status_json(self.id, self.config, node, uplink, playback, notices)

    def ledger(self) -> Json:
        return reports.ledger_json(self._driver.report())

    def auctions(self, after: int = 0) -> Json:
        """The latest auctions of this device's link, and its own bids and passes in others'."""
        return {
            "device": self.id,
            "names": self._names() | {self.id: self.config.device.name},
            "valuation": self.config.auction.valuation,
            **self._history.auctions.json(self._loop.time(), after),
        }

    def usage(self) -> Json:
        return usage_json(self._ledger.days(), self.config, read_clock().date)

    async def group(self) -> list[Json]:
        """A report on each device, this one first."""
        others = await self._peer_reports.reports([peer.id for peer in self._driver.report().peers])
        return [self.report(), *others]

    def report(self) -> Json:
        """This device's report, with what only its owner may see."""
        private = {
            "age_s": 0.0,
            "controllable": True,
            "tuning": reports.tuning_json(self.config),
            "auction": self._history.latest_auction(self._loop.time()),
        }
        return self._basic_report() | private

    def _basic_report(self) -> Json:
        return {
            "controllable": self.config.api.allow_remote_control,
            "status": self.status(),
            "books": books_json(self._driver.report().accounts),
            "history": self._history.recent(self._loop.time()),
        }

    async def _answer(self, peer: str, name: str, body: bytes) -> bytes:
        """A peer's dashboard is calling."""
        if name == "report":
            may_seek = self.config.api.allow_remote_control
            return encode_report(privacy.public_report(self._basic_report(), with_place=may_seek))
        if name != "control" or not self.config.api.allow_remote_control:
            raise CmvsdError(
                f"{self.config.device.name} takes no commands from other devices. "
                "Its owner can set api.allow_remote_control = true."
            )
        name, arguments = commands.parse_call(body)
        command = self._obey(name, arguments)
        has_urls = isinstance(command, commands.Play | commands.AddToQueue)
        log.info("Command from %s: %s", peer, name if has_urls else printable(str(command)))
        try:
            is_done = await self._outcome(command)
        except CmvsdError:
            raise CmvsdError(privacy.PRIVATE_ERROR) from None
        return b"" if is_done else _STILL_OPENING

    def _obey_output(self, name: str, arguments: Mapping[str, object]) -> None:
        """A key, or a browser's own control, has nobody to hear an error."""
        try:
            self._obey(name, arguments)
        except CmvsdError as error:
            log.info("%s", error)

    def _obey(self, name: str, arguments: Mapping[str, object]) -> commands.Command:
        """Every command comes through here, whoever gives it. Raises CmvsdError."""
        command = commands.parse_command(name, arguments)
        log_command(name, arguments)
        self._execute(command)
        return command

    async def _outcome(self, command: commands.Command) -> bool:
        """Returns False if what it has started is still opening. Raises if that has failed."""
        match command:
            case commands.Play() | "next":
                return await self._lineup.opened()
            case commands.Move() | commands.ChooseSound() | commands.ChooseHeight():
                return await self._viewing.choices.change.wait()
        return True

    def _execute(self, command: commands.Command) -> None:  # noqa: C901 (a flat table)
        if isinstance(command, commands.Play) or command in ("next", "stop"):
            self._network.forget_origins()
        match command:
            case commands.Play(urls, headers, position_s, screen):
                self._lineup.play(urls, headers, position_s, screen)
            case commands.AddToQueue(urls, headers):
                self._lineup.add(urls, headers)
            case "next":
                self._lineup.next()
            case commands.Step(step_s):
                self._viewing.step(step_s)
            case commands.Move(screen):
                self._viewing.choices.choose_screen(screen)
            case commands.ChooseSound(language):
                self._viewing.choices.choose_sound(language)
            case commands.ChooseHeight(height):
                self._viewing.choices.choose_height(height)
            case commands.Seek(position_s):
                self._viewing.seek(position_s)
            case commands.SetVolume(percent):
                self._viewing.volume.set(percent)
            case commands.ChooseSubtitles(language):
                self._viewing.subtitles.select(language)
            case commands.LimitLink(limit_mbps):
                self._network.override_limit(limit_mbps)
            case commands.Tune(values):
                self._configure(with_values(self.config, values))
            case "pause":
                self._viewing.pause()
            case "resume":
                self._viewing.resume()
            case "stop":
                self._lineup.stop()

    def _configure(self, config: Config) -> None:
        # These two come first, as they can refuse: a valuation that does not load, or a bad trace.
        settings = config.node_settings()
        self._network.configure(config)
        self.config = config
        self._viewing.configure(config)
        self._ledger.set_billing_day(config.uplink.billing_day)
        self._driver.emit(events.Configured(settings))

    def _perform(self, action: actions.Action) -> None:
        if isinstance(action, actions.NetworkAction):
            self._network.perform(action)
        elif isinstance(action, ViewingAction):
            self._viewing.perform(action)
            if isinstance(action, actions.Enqueue):
                self._history.add_segment(self._loop.time(), action)
        elif isinstance(action, actions.Record):
            self._last_record = action.serial
            self._all_recorded.clear()
            self._ledger.record(action)
        elif isinstance(action, actions.AuctionRecord):
            self._history.add_record(self._loop.time(), action)

    def _names(self) -> dict[str, str]:
        """Returns the names of the peers by their ids, also of those that have left."""
        node = self._driver.report()
        names = {account.peer: account.name for account in node.accounts}
        return names | {each.id: each.name for each in node.peers}

    def _name_of(self, peer: str) -> str:
        return self._names().get(peer) or peer[:8]

    def _on_ledger(self, event: events.Recorded | events.MonthChanged) -> None:
        if event == events.Recorded(self._last_record):
            self._all_recorded.set()
        self._driver.emit(event)

    def _notices(self, node: NodeReport) -> list[Notice]:
        notices = [*self._network.notices(), *self._ledger.notices(), *self._viewing.notices()]
        notices += (*self._lineup.notices(), *node.notices, *self._errors.notices())
        known = {notice.code for notice in notices}  # the checkup finds some of the same faults
        notices += (notice for notice in self._checkup if notice.code not in known)
        return [Notice(each.code, printable(redact_urls(each.message), 500)) for each in notices]

    async def _sample(self) -> None:
        """Keeps the dashboard's history, and logs each warning when it appears."""
        logged: set[Notice] = set()
        while True:
            node, limit_mbps = self._driver.report(), self._network.limit_mbps
            state = self._viewing.player.report().state
            self._history.add_sample(self._loop.time(), node.rate_mbps, limit_mbps, state)
            notices = self._notices(node)
            for notice in notices:
                if notice not in logged:
                    log.warning("%s", notice.message)
            logged = set(notices)
            await asyncio.sleep(SAMPLE_S)

    async def _check_up(self) -> None:
        while True:
            self._checkup = await asyncio.to_thread(running_notices, self.config)
            release_free_memory()
            await asyncio.sleep(CHECKUP_S)
