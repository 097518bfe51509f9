"""A presenter who acts at random, and an auditor who checks what the dashboard is told."""

import contextlib
import http.client
import itertools
import time
from concurrent.futures import ThreadPoolExecutor

from cmvsd.node.contract.messages import MICRO
from tests.lab.device import ApiError
from tests.lab.waiting import wait_until

ACTIONS = ("cut", "cap", "restore", "play", "pause", "resume", "seek", "stop", "cooperation")
WAYS = ("page", "peer", "cli")
AWAY = (OSError, http.client.HTTPException)  # what a call to a device that has left raises
_ROUNDING = 1e-6


class Presenter:
    """Gives commands by every way. As on the page, the next does not wait for a slow answer."""

    def __init__(self, demo, rng, actions=ACTIONS):
        self._demo = demo
        self._rng = rng
        self._actions = actions
        self._deck = []
        self._hands = ThreadPoolExecutor(max_workers=32)
        self._sent = []

    def act(self):
        """Does the next thing. Each action comes once before any comes again."""
        if not self._deck:
            self._deck = self._rng.sample(self._actions, len(self._actions))
        action, way = self._deck.pop(), self._rng.choice(WAYS)
        device, peer = self._rng.sample(list(self._demo.devices.values()), 2)
        route, arguments = self._call_for(action, device)
        print(f"{action} on {device.name}, by {way}: {arguments}")
        logged = len(device.commands())
        sent = self._hands.submit(self._send, way, device, peer, route, arguments)
        self._sent.append(sent)
        wait_until(lambda: sent.done() or len(device.commands()) != logged, 120)

    def finish(self):
        """Call it once the demo has ended, which answers whatever is still open."""
        self._hands.shutdown()
        for sent in self._sent:
            sent.result()

    def _call_for(self, action, device):
        match action:
            case "cut" | "cap" | "restore":
                limits = {"cut": 0, "cap": self._rng.choice([0.1, 0.3, 2]), "restore": None}
                return "link", {"limit_mbps": limits[action]}
            case "play":
                cast = {member["name"]: member for member in self._demo.stage()["cast"]}
                return "play", {"url": cast[device.name]["video_url"]}
            case "seek":
                return "seek", {"position_s": self._rng.randrange(200)}
            case "cooperation":
                return "tune", {"cooperating": self._rng.random() < 0.5}
        return action, {}

    def _send(self, way, device, peer, route, arguments):
        with contextlib.suppress(ApiError, *AWAY):  # a presenter also asks for what cannot be
            if way == "cli" and route in ("play", "pause", "resume", "seek", "stop"):
                device.cli(route, *arguments.values(), timeout_s=120)
            else:
                messenger = self._demo.host if way == "page" else peer
                messenger.post(route, device=device.id, **arguments)


class Auditor:
    def __init__(self, demo):
        self._demo = demo
        self.totals = {}
        self.ledgers_checked = 0
        self._lives_seen_at = {}
        self._turns = itertools.cycle(demo.devices.values())

    def check(self):
        self.check_totals()
        for name, twin in self._demo.twins.items():
            self._check_twin(self._demo.devices[name], twin)
        with contextlib.suppress(*AWAY):
            self._check_books(next(self._turns))

    def check_totals(self):
        asked_at = time.monotonic()
        group = self._demo.host.get("group")
        if stage := group["stage"]:
            totals = {key: stage[key] for key in ("received_bytes", "saved_bytes")}
            for name in self._demo.twins:
                twin = next((each for each in stage["twins"] if each["name"] == name), {})
                totals |= {(name, key): twin.get(key, 0) for key in ("stall_s", "alone_stall_s")}
            self.note(totals)
        for report in group["devices"]:
            name, books = report["status"]["device"]["name"], report["books"]
            # A daemon that is killed forgets the last bytes that it had not yet written down. So
            # each of its lives counts by itself, and only reports that are surely of that life.
            life = self._life_of(name)
            seen_at = self._lives_seen_at.setdefault((name, life), time.monotonic())
            if seen_at < asked_at - report["age_s"] - 0.01:
                self.note({(name, life, key): books[key] for key in ("bytes_given", "bytes_taken")})

    def note(self, totals):
        for key, total in totals.items():
            assert total >= self.totals.get(key, 0), f"{key} has fallen"
        self.totals |= totals

    def _life_of(self, name):
        return self._demo.devices[name].log().count("This is ")

    def _check_twin(self, viewer, twin):
        def link_of(device):
            try:
                return device.status()["uplink"]["override_mbps"]
            except AWAY:
                return "away"

        def is_in_step():
            link = link_of(viewer)
            if link != link_of(twin):
                return False
            return link == "away" or _has_followed(viewer.commands(), twin.commands())

        def explain():
            return "\n".join(f"{link_of(each)} {each.commands()}" for each in (viewer, twin))

        wait_until(is_in_step, 120, explain, 0.1)

    def _check_books(self, device):
        """The page's figures must lie between the ledger's of just before and just after."""
        life, device_id = self._life_of(device.name), device.id
        before = _sums(device)
        # The first to arrive may have been on its way already, but the second was asked for later.
        books = self._next_books(device_id) and self._next_books(device_id)
        after = _sums(device)
        if not books or self._life_of(device.name) != life:
            return
        for key in ("bytes_given", "bytes_taken"):
            assert before[key] <= books[key] <= after[key], (device.name, key)
        least, most = before["earned"] - after["paid"], after["earned"] - before["paid"]
        assert least / MICRO - _ROUNDING <= books["balance"] <= most / MICRO + _ROUNDING
        self.ledgers_checked += 1

    def _next_books(self, device_id):
        """Returns those in the page's next report of a device, or None if that is out of range."""
        asked_at = time.monotonic()
        for _ in range(10):
            time.sleep(0.1)
            waited_s = time.monotonic() - asked_at
            for report in self._demo.host.get("group")["devices"]:
                is_new = report["age_s"] + 0.01 < waited_s
                if is_new and report["status"]["device"]["id"] == device_id:
                    return report["books"]
        return None


def _sums(device):
    accounts = device.get("ledger")["accounts"]
    keys = ("bytes_given", "bytes_taken", "earned", "paid")
    return {key: sum(account[key] for account in accounts) for key in keys}


def _has_followed(given, repeated):
    """Tells whether the twin got those commands in order, and besides only a play once more."""
    left, last_play = list(given), None
    for _, arguments in left:
        arguments.pop("screen", None)  # a twin has none
    for command in repeated:
        if left and command == left[0]:
            left.pop(0)
            if command[0] == "play":
                last_play = command
        elif command != last_play:
            return False
    return not left
