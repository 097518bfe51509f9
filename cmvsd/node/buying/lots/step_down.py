"""Gives up the level of a segment that would stall the picture, for a lower one."""

from cmvsd.auction.turns import SLIP_S
from cmvsd.auction.worth import GUARD_S
from cmvsd.node.buying.lots.purchases import Purchases
from cmvsd.node.buying.lots.schedule import Schedule

STEP_DOWN_RATIO = 0.8  # the lowest level must be under this share of what is still missing
# A link that has faded may well be back in time. So until a segment is due this soon, it is given
# up only if next to nothing of it has come.
LAST_CHANCE_S = 8.0
LITTLE_SHARE = 0.1


def step_down(schedule: Schedule, purchases: Purchases, pool_mbps: float, now: float) -> None:
    """`pool_mbps` is the rate that the viewer can count on."""
    ahead_bytes, position_s = 0, schedule.position_s()
    for slot in schedule.slots.values():
        draft = slot.draft
        if draft is None or draft.shared:
            continue
        lots = purchases.of(draft)
        missing_bytes = max(0, draft.missing_bytes - sum(lot.received_bytes for lot in lots))
        least_bytes = schedule.sizes_bytes(slot.segment)[0]
        lead_s = schedule.companions.lead_s(slot.segment.index, position_s)
        due_s = slot.segment.start_s - position_s - lead_s
        arrival_s = (ahead_bytes + missing_bytes) * 8e-6 / pool_mbps
        if lots and not draft.divisible:  # no other link can help it along
            arrival_s = min(lot.remaining_s(now) for lot in lots)
        afresh_s = (ahead_bytes + least_bytes) * 8e-6 / pool_mbps
        saved_s = arrival_s - max(afresh_s, due_s - GUARD_S)
        cheap = missing_bytes > (1 - LITTLE_SHARE) * draft.size_bytes
        smaller = 0 < draft.level < slot.below and least_bytes < STEP_DOWN_RATIO * missing_bytes
        waits = any(lot.waiting for lot in lots)  # for the origin, which a lower level would too
        if smaller and saved_s > SLIP_S and (cheap or due_s < LAST_CHANCE_S) and not waits:
            slot.below, slot.draft = draft.level, None
        else:
            ahead_bytes += missing_bytes
