"""The bid that the manual works through is the one that the code makes."""

import re
from pathlib import Path

import pytest

from cmvsd.auction.lookahead import Appraisal, Lookahead
from cmvsd.auction.market import Outlook, Rival, Want
from cmvsd.node.common.pricing import (
    lot_tariffs,
    marginal_scores,
    row_cost,
    size_weights,
    weighted_results,
)
from cmvsd.node.contract.messages import MICRO, BidRow, Lot, Terms

MANUAL = Path(__file__).parents[2] / "docs" / "internals" / "mechanism.md"
LADDER = (0.3, 0.75, 1.2, 1.85)
SEGMENT_S = 6.0
TERMS = Terms(1, 21_000, 556, rate_kbps=2000, latency_ms=80, queued_ms=0, by_megabit=True)


def printed():
    """Each row of the example's table, by its first words: hall's figure, and attic's."""
    section = MANUAL.read_text().partition("## One bid, worked through")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| ([\w ]+?)(?:,.*?)? \|.*\| ([\d.]+) \| ([\d.]+) \|$", section, re.M)
    return {name: dict(zip(("hall", "attic"), figures, strict=True)) for name, *figures in rows}


def appraise(buffer_s, before):
    sizes = tuple(round(mbps * SEGMENT_S * 125_000) for mbps in LADDER)
    outlook = Outlook(
        wants=(Want(0, SEGMENT_S, buffer_s, LADDER, sizes, before),),
        ladder=LADDER,
        buffer_s=buffer_s,
        bought_s=buffer_s,
        max_buffer_s=60.0,
        remaining_s=3600.0,
        own_offer=False,
        own=None,
        others=(),
        rivals=(Rival(0.0, 1.0, SEGMENT_S),),
        sole_link=True,
    )
    (row,) = Lookahead().bid(TERMS.offer(), outlook)
    (pick,) = row.picks
    bid = BidRow(
        (Lot(round(LADDER[pick.level] * 1000), pick.size_bytes),), round(row.value * MICRO)
    )
    plan = Appraisal(Lookahead(), TERMS.offer(), outlook).plan
    return bid, plan, sizes[pick.level]


def computed():
    table = printed()
    figures, bids = {}, {}
    for name in ("hall", "attic"):
        bid, plan, segment_bytes = appraise(
            float(table["Buffer"][name]), float(table["Last level"][name])
        )
        bids[name], (lot,) = (bid,), bid.lots
        mbit, cost = lot.size_bytes * 8e-6, row_cost(TERMS, bid)
        figures[name] = {
            "Share": plan.share_mbps,
            "Plan": plan.bitrate_mbps,
            "Level": lot.bitrate_kbps / 1000,
            "Segment": segment_bytes * 8e-6,
            "Lot": mbit,
            "Worth": plan.worth,
            "Value": bid.price / MICRO / mbit,
            "Bid": bid.price / MICRO,
            "Cost": cost / MICRO,
            "Score": (bid.price - cost) / MICRO / mbit,
            "Payment": 0.0,
        }
    scores = {name: marginal_scores(TERMS, rows) for name, rows in bids.items()}
    for name, result in weighted_results(1, scores, size_weights(bids), k=1).items():
        (tariff,) = lot_tariffs(TERMS, bids[name][0], result.damage)
        figures[name]["Payment"] = tariff.charge(bids[name][0].lots[0].size_bytes) / MICRO
    return figures


@pytest.mark.parametrize("name", ["hall", "attic"])
def test_each_figure_of_the_example_is_the_codes(name):
    table = printed()
    for step, value in computed()[name].items():
        text = table[step][name]
        last_digit = 10.0 ** -len(text.partition(".")[2])
        assert float(text) == pytest.approx(value, abs=0.51 * last_digit), step
