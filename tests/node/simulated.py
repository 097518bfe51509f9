"""A small simulated group, with a log of all that happens and a way to make a device misbehave."""

from typing import NamedTuple

from cmvsd.node.contract import actions
from cmvsd.node.contract.records import Account
from cmvsd.node.contract.settings import Settings
from cmvsd.sim.link import Link
from cmvsd.sim.video import Video
from cmvsd.sim.world import World

LADDER_MBPS = (0.3, 0.8, 2.0)


def film(seconds=60, segment_s=2.0):
    return Video.constant(LADDER_MBPS, segment_s, round(seconds / segment_s))


class Piece(NamedTuple):
    """What a label of the virtual origin says."""

    url: str
    edition: str
    start: int
    stop: int


def pieces_in(data):
    labels = (line.split(" ") for line in data.decode().splitlines())
    return [Piece(url, edition, int(start), int(stop)) for url, edition, start, stop in labels]


class Group(World):
    def __init__(self):
        super().__init__(seed=1)
        self.log = []
        self.action_observers.append(
            lambda device, action: self.log.append((self.clock.now, device.id, action))
        )

    def join(self, name, rate_mbps=None, **settings):
        device = self.add(name, rate_mbps and Link.steady(rate_mbps), Settings(**settings))
        for other in self.devices:
            if other != name:
                self.wifi.meet(name, other, dial_s=0.0)
        return device

    def wait(self, seconds):
        self.run(self.clock.now + seconds)

    def until(self, condition, limit_s=120):
        deadline = self.clock.now + limit_s
        while not condition():
            assert self.clock.now < deadline, "the condition never held"
            self.wait(0.05)

    def did(self, name, kind):
        return [a for _, who, a in self.log if who == name and isinstance(a, kind)]

    def said(self, name, kind):
        sent = (action.message for action in self.did(name, actions.Send))
        return [message for message in sent if isinstance(message, kind)]

    def asked_of(self, link):
        """Returns the URL of each request that any device has made through this link."""
        fetches = (action for _, _, action in self.log if isinstance(action, actions.Fetch))
        return [fetch.parts[0].resource.urls[0] for fetch in fetches if fetch.link == link]

    def account(self, name, peer):
        accounts = (each for each in self.report(name).accounts if each.peer == peer)
        return next(accounts, Account(peer))

    def report(self, name):
        return self.devices[name].node.report(self.clock.now)

    def warnings(self, name):
        return {notice.code: notice.message for notice in self.report(name).notices}

    def balance(self, name, peer):
        return self.account(name, peer).balance

    def corrupt(self, name, rewrite):
        """Pass each of a device's actions through `rewrite`, which drops one by returning None."""
        node = self.devices[name].node
        honest = node.handle
        node.handle = lambda event, now: list(filter(None, map(rewrite, honest(event, now))))

    def corrupt_messages(self, name, kind, rewrite):
        def on_action(action):
            if not (isinstance(action, actions.Send) and isinstance(action.message, kind)):
                return action
            message = rewrite(action.message)
            return message and actions.Send(action.peer, message)

        self.corrupt(name, on_action)
