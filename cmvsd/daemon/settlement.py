"""Finds the debt that `cmvsd ledger settle` means."""

from collections.abc import Sequence

from cmvsd.errors import CmvsdError
from cmvsd.node.contract.messages import MICRO
from cmvsd.node.contract.records import Account
from cmvsd.text import printable

_SHOWN_ID_LENGTH = 8  # as `cmvsd ledger` lists an id


def debt_of(peer: str, accounts: Sequence[Account]) -> Account:
    """The one account that a name, or the beginning of an id, picks out."""
    wanted = peer.strip().casefold()
    by_name = [account for account in accounts if account.name.casefold() == wanted]
    by_id = [account for account in accounts if wanted and account.peer.startswith(wanted)]
    # A peer chooses its own name, and could take another's id for it.
    matches = (by_id or by_name) if len(wanted) >= _SHOWN_ID_LENGTH else (by_name or by_id)
    if not matches:
        raise CmvsdError(
            f"The ledger has no peer {printable(peer, 64)!r}. `cmvsd ledger` lists those it has."
        )
    if len(matches) > 1:
        ids = ", ".join(account.peer for account in matches[:8])
        raise CmvsdError(f"{printable(peer, 64)!r} fits several peers. Give one's id: {ids}.")
    account = matches[0]
    if account.balance < 0:
        # If a debtor could clear its own debt, a credit limit would protect nobody.
        raise CmvsdError(
            f"This device owes {account.name} {-account.balance / MICRO:.2f} credits, and only the "
            f"device that is owed can settle. Run `cmvsd ledger settle` on {account.name}."
        )
    return account
