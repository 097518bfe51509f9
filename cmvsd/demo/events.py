"""What the demo's `--events` and the simulator's `--records` share.

docs/reference/records.md describes each event.
"""

from collections.abc import Callable

from cmvsd.daemon.auction_log import Json
from cmvsd.demo.scenario import Cue

FORMAT_VERSION = 1


def start_event(title: str) -> Json:
    return {"t_s": 0.0, "event": "start", "version": FORMAT_VERSION, "title": title}


def cue_event(cue: Cue) -> Json:
    """Returns the keys that the scenario's event has."""
    keys: Json = {"say": cue.say, "device": cue.device, "action": cue.action}
    keys |= {"limit_mbps": cue.limit_mbps, **cue.tuning}
    given = {key: value for key, value in keys.items() if value is not None}
    return {"t_s": cue.at_s, "event": "cue", **given}


def with_names(record: Json, name_of: Callable[[str], str]) -> Json:
    """Returns a record of an auction, a bid or a pass with each device's name for its id."""
    named = dict(record)
    for key in record.keys() & {"auctioneer", "bidder"}:
        named[key] = name_of(record[key])
    for key in record.keys() & {"bids", "refused"}:
        named[key] = [with_names(entry, name_of) for entry in record[key]]
    return named
