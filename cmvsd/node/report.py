"""The node's state as its owner sees it."""

from dataclasses import dataclass

from cmvsd.errors import Notice
from cmvsd.node.common.peers import Peer
from cmvsd.node.contract.messages import Refusal
from cmvsd.node.contract.records import Account

_REFUSALS = {
    Refusal.DISABLED: "its sharing is turned off. Its owner can turn it on with sharing.enabled "
    "and group.cooperate.",
    Refusal.MONTHLY_CAP: "its monthly cap or its data plan is used up. Its owner can raise "
    "sharing.monthly_cap_mb or uplink.plan_mb.",
    Refusal.CREDIT_LIMIT: "this device has reached its credit limit there. Pay the debt off, and "
    "have its owner run `cmvsd ledger settle`.",
    Refusal.SET_ASIDE: "it has set this device aside for a while. `cmvsd status` there says why.",
    Refusal.NO_LEDGER: "its ledger cannot be written. Its owner can free some room on its disk.",
}

NO_LINK = Notice(
    "no-link",
    "Nothing can be fetched: this device has no working uplink, and no peer offers one. "
    "Connect a modem or start a helper; `cmvsd doctor` checks both.",
)
NO_LINK_REFUSED = Notice(
    "no-link",
    "Nothing can be fetched: this device has no working uplink, and its peers do not help. "
    "Connect a modem, or see the warning that says why they refuse.",
)
NO_LINK_RESTING = Notice(
    "no-link",
    "Nothing can be fetched: this device's data plan is used up, and no peer helps. "
    "Raise uplink.plan_mb, or start a helper.",
)
NO_LINK_ALONE = Notice(
    "no-link",
    "Nothing can be fetched: this device has no working uplink, and cooperation is off. "
    "Connect a modem, or set group.cooperate = true.",
)


def refusal_notice(peer: Peer) -> Notice | None:
    if peer.refusal is None or peer.refusal not in _REFUSALS:
        return None
    return Notice("help-refused", f"{peer.name} does not help because {_REFUSALS[peer.refusal]}")


@dataclass(frozen=True, slots=True)
class PeerReport:
    id: str
    name: str
    account: Account
    rate_mbps: float | None  # of its uplink, if it offers that
    set_aside: bool


@dataclass(frozen=True, slots=True)
class NodeReport:
    uplink_up: bool
    uplink_resting: bool  # because the plan is spent
    rate_mbps: float
    own_bytes: int  # since the ledger began
    lent_bytes: int
    month_own_bytes: int
    month_lent_bytes: int
    peers: tuple[PeerReport, ...]
    accounts: tuple[Account, ...]
    auctions_held: int
    auctions_won: int
    notices: tuple[Notice, ...]
