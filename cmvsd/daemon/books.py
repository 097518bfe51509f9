"""The totals of a device's ledger, for the dashboard's balances."""

from collections.abc import Sequence

from cmvsd.daemon.history import Json
from cmvsd.node.contract.messages import MICRO
from cmvsd.node.contract.records import Account


def books_json(accounts: Sequence[Account]) -> Json:
    """Sums every account, whether its peer is in range or not. Money is in credits."""
    return {
        "bytes_given": sum(account.bytes_given for account in accounts),
        "bytes_taken": sum(account.bytes_taken for account in accounts),
        "balance": sum(account.balance for account in accounts) / MICRO,
        "debt": sum(max(0, -account.balance) for account in accounts) / MICRO,
    }
