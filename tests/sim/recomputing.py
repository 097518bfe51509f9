"""Checks a file of records with nothing but those records and `cmvsd.auction`."""

import pytest

from cmvsd.auction import clear


def assert_auctions_recompute(events):
    """Returns the auctions."""
    auctions = [event for event in events if event["event"] in ("auction", "unsold")]
    assert auctions
    for auction in auctions:
        scores = {
            bid["bidder"]: [bid["weight"] * round(score * 1e6) for score in bid["marginal_scores"]]
            for bid in auction["bids"]
        }
        awards = clear(scores, auction["k"])
        assert bool(awards) == (auction["event"] == "auction")
        for bid in auction["bids"]:
            award, lots = awards.get(bid["bidder"]), len(bid["bitrates_mbps"])
            assert bid["score"] == pytest.approx(bid["price"] - bid["cost"])
            assert bid["score"] == pytest.approx(sum(bid["marginal_scores"][:lots]))
            assert bid["won"] == (award is not None)
            if award is None:
                assert bid["damage"] == bid["payment"] == 0
                continue
            assert lots == award.count
            damage, rounding = award.damage / bid["weight"] / 1e6, auction["k"] * 1e-6
            assert bid["damage"] == pytest.approx(damage, abs=rounding)
            assert bid["payment"] == pytest.approx(bid["cost"] + damage, abs=rounding)
    return auctions
