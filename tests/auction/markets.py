"""Offers and outlooks for tests, with ordinary values wherever a test does not care."""

from dataclasses import replace

from cmvsd.auction.market import Offer, Outlook, Rival, Want

LADDER = (0.3, 0.75, 1.2, 1.85, 2.85, 4.3)


def own_link(rate_mbps, **changes):
    return replace(Offer(1, 0.020, 0.0005, rate_mbps, latency_s=0.08), **changes)


def peer_link(rate_mbps, **changes):
    return own_link(rate_mbps, **{"cost_per_mb": 0.021, **changes})


def want(index, due_s, ladder=LADDER, duration_s=4.0, **changes):
    sizes = tuple(round(quality * duration_s * 125_000) for quality in ladder)
    return replace(Want(index, duration_s, due_s, ladder, sizes), **changes)


def outlook(buffer_s, *, own=None, others=(), before=None, duration_s=4.0, viewers=1, **changes):
    """A viewer in the middle of a long video, with room up to 60 s."""
    room = max(1, int((60 - buffer_s) / duration_s))
    wants = tuple(
        want(10 + i, buffer_s + i * duration_s, duration_s=duration_s, before=before)
        for i in range(room)
    )
    plain = Outlook(
        wants=wants,
        ladder=changes.get("wants", wants)[0].ladder,
        buffer_s=buffer_s,
        bought_s=buffer_s,
        max_buffer_s=60.0,
        remaining_s=1000.0,
        own_offer=False,
        own=own,
        others=tuple(others),
        rivals=(Rival(0.0, 1.0, duration_s),) * (viewers - 1),
        sole_link=own is None and not others,
    )
    return replace(plain, **changes)


def score(offer, state, row):
    """Eq. 19."""
    wants = {want.index: want for want in state.wants}
    sizes = (p.size_bytes or wants[p.index].sizes_bytes[p.level] for p in row.picks)
    return row.value - sum(map(offer.cost, sizes))
