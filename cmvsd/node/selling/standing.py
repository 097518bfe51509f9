"""What each client may take for documents, with no auction.

A helper cannot tell a manifest from a film. Without a limit, a client could pass every auction by.
"""

from cmvsd.node.common.allowance import Allowance
from cmvsd.node.common.context import Context
from cmvsd.node.common.peers import MAX_REMEMBERED
from cmvsd.node.common.recent import Recent
from cmvsd.node.selling.grant import Grant

STANDING_BYTES = 40 * 2**20  # the largest page, and then the largest index
STANDING_BYTES_PER_S = 64_000  # a live stream's playlists; each byte won at auction adds one more

USED_UP = (
    "This device has used up what it may take without an auction, and others want that link. "
    "Try again in two minutes."
)


class StandingGrants:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._allowances: Recent[str, Allowance] = Recent(MAX_REMEMBERED)

    def allows(self, client: str, size_bytes: int) -> bool:
        """Returns whether so much more may go without an auction. On a spare link, any may."""
        peers = self._context.peers.values()
        if not any(peer.interested for peer in peers if peer.id != client):
            return True
        return self._of(client).left(self._context.now) >= size_bytes

    def on_carried(self, grant: Grant, size_bytes: int) -> None:
        if grant.client == self._context.id:
            return
        change_bytes = -size_bytes if grant.document else size_bytes
        self._of(grant.client).add(change_bytes, self._context.now)

    def _of(self, client: str) -> Allowance:
        if client not in self._allowances:
            self._allowances[client] = Allowance(STANDING_BYTES_PER_S, STANDING_BYTES)
        return self._allowances[client]
