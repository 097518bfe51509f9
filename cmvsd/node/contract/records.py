"""What the node remembers across restarts. Money is in microcredits; every total only grows."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Account:
    peer: str
    name: str = ""
    paid: int = 0  # by this device to the peer
    settled: int = 0  # the part of `paid` that wrote off the peer's debt
    earned: int = 0  # from the peer, by its receipts
    forgiven: int = 0  # the part of `earned` that wrote off this device's debt
    bytes_given: int = 0  # carried for the peer or copied to it, abandoned downloads included
    bytes_taken: int = 0  # carried or copied by the peer, and paid for
    seal: int = 0  # the peer's, of the receipt for `earned`

    @property
    def balance(self) -> int:
        """What the peer owes this device."""
        return self.earned - self.paid


@dataclass(frozen=True, slots=True)
class Usage:
    """Bytes over the uplink since the ledger began, as its carrier counts them."""

    own_bytes: int = 0
    lent_bytes: int = 0
    reserved_bytes: int = (
        0  # may be lent before the next write; after a power cut it counts as lent
    )


@dataclass(frozen=True, slots=True)
class MonthMarks:
    """The parts of the `Usage` that are on earlier bills."""

    own_bytes: int = 0
    lent_bytes: int = 0


@dataclass(frozen=True, slots=True)
class Stored:
    """The ledger's contents at start-up."""

    accounts: tuple[Account, ...] = ()
    usage: Usage = Usage()
    marks: MonthMarks = MonthMarks()
    rebuilt: bool = False  # an earlier ledger was lost, so peers know totals that this one lacks
