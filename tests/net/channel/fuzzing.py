"""A sample of every message, and what the fuzzer and the property tests ask of the decoder."""

from cmvsd.net.channel import frames, wire
from cmvsd.node.contract import messages as m

TERMS = m.Terms(2, 21_000, 555, 3500, 80, 0, 400, True)
HOLDINGS = m.Holdings(5, 4000, 60_000, (m.Holding(6, 900, 1, 12),))
LOT = m.Lot(1000, 250_000)
ROWS = (m.BidRow((LOT,), 9), m.BidRow((LOT, LOT), 17))

# Each with its array as docs/internals/protocol.md defines it, written out so that no change goes
# unnoticed.
_TERMS = [2, 21_000, 555, 3500, 80, 0, 400, True]
_LOT = [1000, 250_000]
SAMPLES = [
    (
        m.Heartbeat(TERMS, None, True, False, 2000, 77, HOLDINGS),
        [0, _TERMS, None, True, False, 2000, 77, [5, 4000, 60_000, [[6, 900, 1, 12]]]],
    ),
    (
        m.Heartbeat(None, m.Refusal.MONTHLY_CAP, False, True),
        [0, None, 2, False, True, 0, 0, None],
    ),
    (m.Announce(7, TERMS, 150), [1, 7, _TERMS, 150]),
    (m.Bid(7, ROWS), [2, 7, [[[_LOT], 9], [[_LOT, _LOT], 17]]]),
    (m.Pass(7), [3, 7]),
    (m.Result(7, 1, 5, ((5, -2),)), [4, 7, 1, 5, [[5, -2]]]),
    (m.Order(7, 0, 31, 300_000), [5, 7, 0, 31, 300_000]),
    (m.Errand(31, 21_000, 9000, True), [6, 31, 21_000, 9000, True]),
    (m.Progress((m.Estimate(31, 600, m.Stage.WAITING),)), [7, [[31, 600, 2]]]),
    (m.Cancel(31), [8, 31]),
    (m.Failed(31, m.Fault.DNS, "No name."), [9, 31, 1, "No name."]),
    (m.Receipt(3, 1, 2, 7, 8), [10, 3, 1, 2, 7, 8]),
    (m.CopyOrder(31, 6, (0, 2), 12), [11, 31, 6, [0, 2], 12]),
    (m.Done(31), [12, 31]),
    (m.Bill(31, 5000), [13, 31, 5000]),
    (frames.Hello(1, "hall", 99, 7630), [64, 1, "hall", 99, 7630]),
    (frames.Decline(1, frames.Reason.CLONE), [65, 1, 2]),
    (frames.Call(4, "report", b"{}"), [66, 4, "report", b"{}"]),
    (frames.Reply(4, True, b"{}"), [67, 4, True, b"{}"]),
    (frames.Open("a.test", 443), [68, "a.test", 443]),
    (frames.Up(31, b"data"), [69, 31, b"data"]),
    (frames.Expected(900, None), [70, 900, None]),
    (frames.Down(b"data"), [71, b"data"]),
    (frames.Shut(), [72, None, ""]),
    (frames.Shut(m.Fault.FORBIDDEN, "No."), [72, 8, "No."]),
    (frames.Push(31), [73, 31]),
    (frames.Chunk(b"data"), [74, b"data"]),
    (frames.End(), [75]),
    (frames.Verdict(False), [76, False]),
    (frames.Hold(), [77]),
    (frames.Renew(32), [78, 32]),
    (frames.Spent(), [79]),
]
SEEDS = [wire.encode(message) for message, _ in SAMPLES]


def message(data):
    """Only WireError may come out, and what is accepted survives another trip."""
    try:
        decoded = wire.decode(data)
    except wire.WireError:
        return
    assert wire.decode(wire.encode(decoded)) == decoded
