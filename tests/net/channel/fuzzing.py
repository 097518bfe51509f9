"""A sample of every message, and what the fuzzer and the property tests ask of the decoder."""

from cmvsd.media.presentation import Cipher, Part, Resource, Role
from cmvsd.net.channel import frames, wire
from cmvsd.node.contract import messages as m
from cmvsd.node.contract.credentials import Cookie, Credentials, Header

TERMS = m.Terms(2, 21_000, 555, 3500, 80, 0)
PART = Part(Role.VIDEO, Resource(("http://a.test/1",), (0, 99)), Cipher(bytes(16)))
COOKIE = Cookie("id", "7", ".a.test", True, "/")
CREDENTIALS = Credentials((Header("Referer", "b", "*", False),), (COOKIE,))
HOLDINGS = m.Holdings(5, 4000, 60_000, (m.Holding(6, 900, 1, 12),))
LOT = m.Lot(1000, 250_000)
ROWS = (m.BidRow((LOT,), 9), m.BidRow((LOT, LOT), 17))

# Each with its array as docs/internals/protocol.md defines it, written out so that no change goes
# unnoticed.
_TERMS, _PART = (
    [2, 21_000, 555, 3500, 80, 0],
    [4, [["http://a.test/1"], [0, 99]], [bytes(16), None], 0],
)
_COOKIE = ["id", "7", ".a.test", True, "/"]
_CREDENTIALS = [[["Referer", "b", "*", False]], [_COOKIE]]
_LOT = [1000, 250_000]
SAMPLES = [
    (
        m.Heartbeat(TERMS, None, True, False, 2000, (0, 1), 77, HOLDINGS),
        [0, _TERMS, None, True, False, 2000, [0, 1], 77, [5, 4000, 60_000, [[6, 900, 1, 12]]]],
    ),
    (
        m.Heartbeat(None, m.Refusal.MONTHLY_CAP, False, True),
        [0, None, 2, False, True, 0, [], 0, None],
    ),
    (m.Announce(7, TERMS, 150), [1, 7, _TERMS, 150]),
    (m.Bid(7, ROWS), [2, 7, [[[_LOT], 9], [[_LOT, _LOT], 17]]]),
    (m.Pass(7), [3, 7]),
    (m.Result(7, 1, 5, ((5, -2),)), [4, 7, 1, 5, [[5, -2]]]),
    (m.Order(7, 0, 31, (PART,), CREDENTIALS), [5, 7, 0, 31, [_PART], _CREDENTIALS]),
    (m.Errand(31, PART, 21_000), [6, 31, _PART, 21_000, None]),
    (m.Progress((m.Estimate(31, 600, 9, True),)), [7, [[31, 600, 9, True]]]),
    (m.Cancel(31), [8, 31]),
    (m.Failed(31, m.Fault.BUSY, "Busy.", 2000), [9, 31, 5, "Busy.", 2000, 0]),
    (m.Receipt(3, 1, 2), [10, 3, 1, 2]),
    (m.CopyOrder(31, 6, (0, 2), 12), [11, 31, 6, [0, 2], 12]),
    (frames.Hello(1, "hall", 99, 7630), [64, 1, "hall", 99, 7630]),
    (frames.Decline(1, frames.Reason.CLONE), [65, 1, 2]),
    (frames.Call(4, "report", b"{}"), [66, 4, "report", b"{}"]),
    (frames.Reply(4, True, b"{}"), [67, 4, True, b"{}"]),
    (frames.Push(31), [68, 31]),
    (
        frames.Begin(0, "http://a.test/1", (COOKIE,), 5, 9, 70),
        [69, 0, "http://a.test/1", [_COOKIE], 5, 9, 70],
    ),
    (frames.Chunk(0, b"data"), [70, 0, b"data"]),
    (frames.End(True), [71, True]),
    (frames.Verdict(False), [72, False]),
]
SEEDS = [wire.encode(message) for message, _ in SAMPLES]


def message(data):
    """Only WireError may come out, and what is accepted survives another trip."""
    try:
        decoded = wire.decode(data)
    except wire.WireError:
        return
    if decoded is not None:
        assert wire.decode(wire.encode(decoded)) == decoded
