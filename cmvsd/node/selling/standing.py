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


class StandingGrants:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._allowances: Recent[str, Allowance] = Recent(MAX_REMEMBERED)

    def covers(self, client: str, size_bytes: int) -> bool:
        return self._of(client).left(self._context.now) >= size_bytes

    def on_carried(self, grant: Grant, size_bytes: int) -> None:
        change_bytes = -size_bytes if grant.document else size_bytes
        self._of(grant.client).add(change_bytes, self._context.now)

    def _of(self, client: str) -> Allowance:
        if client not in self._allowances:
            self._allowances[client] = Allowance(STANDING_BYTES_PER_S, STANDING_BYTES)
        return self._allowances[client]
