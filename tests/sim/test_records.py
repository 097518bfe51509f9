"""`simulate --records` and `simulate SCENARIO`, through the command."""

import json
from statistics import fmean

import pytest
from click.testing import CliRunner

from cmvsd.cli.simulate import command
from cmvsd.demo.scenario_file import built_in
from cmvsd.errors import UsageError
from tests.sim.recomputing import assert_auctions_recompute

SCENARIO = """
title = "[/a] $x^$"
duration_s = 60
ladder_mbps = [1.5, 0.3, 0.8]
segment_s = 3
config.viewer.max_buffer_s = 12
device = [
    { name = "helper", uplink_mbps = 2.5, watch = false },
    { name = "[/hall]", uplink_mbps = [0.5, 1] },
    { name = "attic" },
    { name = "late", config.auction.valuation = "paper" },
]
event = [
    { at_s = 10, device = "[/hall]", action = "cut" },
    { at_s = 15, device = "late", action = "join" },
    { at_s = 20, device = "helper", action = "tune", segments = 3, price_per_gb = 200 },
    { at_s = 25, device = "attic", action = "pause" },
    { at_s = 30, device = "attic", action = "resume" },
    { at_s = 35, device = "[/hall]", action = "cap", limit_mbps = 4 },
    { at_s = 40, device = "[/hall]", action = "restore" },
    { at_s = 45, device = "late", action = "leave" },
    { at_s = 50, device = "attic", action = "stop" },
]
"""


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(SCENARIO)

    def simulate(arguments):
        """Returns the JSON document and the records."""
        words = [*arguments.split(), "--json", "--records", "records.jsonl"]
        done = CliRunner().invoke(command, words, catch_exceptions=False)
        lines = (tmp_path / "records.jsonl").read_text().splitlines()
        return json.loads(done.stdout), [json.loads(line) for line in lines]

    return simulate


def those(events, kind, **fields):
    return [e for e in events if e["event"] == kind and fields.items() <= e.items()]


@pytest.mark.parametrize("arguments", ["fig6 --duration 60", "fig7 --duration 90", "mine.toml"])
def test_every_allocation_and_payment_follows_from_the_records(simulate, arguments):
    _, events = simulate(arguments)
    auctions = assert_auctions_recompute(events)
    assert any(bid["damage"] for auction in auctions for bid in auction["bids"])
    by_id = {auction["auction"]: auction for auction in auctions}
    assert len(by_id) == len(auctions)

    def bid_of(bidder, auction):
        return next(bid for bid in by_id[auction]["bids"] if bid["bidder"] == bidder)

    for own in those(events, "bid"):
        refused = {each["bidder"] for each in by_id[own["auction"]]["refused"]}
        if own["won"] or own["bidder"] not in refused:
            assert own["payment"] == bid_of(own["bidder"], own["auction"])["payment"]
    for segment in those(events, "segment"):
        for share in segment["shares"]:
            assert {by_id[each]["auctioneer"] for each in share["auctions"]} == {share["helper"]}
            assert all(bid_of(segment["viewer"], each)["won"] for each in share["auctions"])


def test_a_figure_runs_both_valuations_and_leads_with_the_configured_one(simulate, tmp_path):
    (tmp_path / "paper.toml").write_text('auction.valuation = "paper"')
    document, events = simulate("fig6 --duration 60 -c paper.toml")
    both = document["by_valuation"]
    assert document["results"] == both["paper"]["results"] != both["lookahead"]["results"]
    assert document["summary"] == both["paper"]["summary"] != both["lookahead"]["summary"]
    assert document["valuations"]["C"] == "paper"
    assert {event["scheme"] for event in events[1:]} == {"lookahead", "paper"}
    assert all(each["reason"].endswith(".") for each in those(events, "pass"))
    assert those(events, "pass")


@pytest.mark.lengthy
def test_the_viewers_records_give_the_tables_means_and_change_none(simulate, tmp_path):
    (tmp_path / "sizes.csv").write_text("0.3,1.2\n" + "150000,600000\n" * 8)
    arguments = "qoe --sizes sizes.csv --groups 2 --devices 2"
    document, events = simulate(arguments)
    unrecorded = CliRunner().invoke(command, [*arguments.split(), "--json"])
    assert json.loads(unrecorded.stdout) == document
    for scheme, row in document["results"].items():
        viewers = those(events, "viewer", scheme=scheme)
        assert len({(each["group"], each["viewer"]) for each in viewers}) == len(viewers) == 4
        assert {each["valuation"] for each in viewers} == {document["valuations"].get(scheme)}
        assert all(each["trace"] for each in viewers)
        for key in ("qoe_lin", "bitrate_mbps", "stall_s", "startup_s"):
            assert fmean(each[key] for each in viewers) == pytest.approx(row[key], abs=1e-5)
    assert len(those(events, "segment", scheme="group")) == 4 * 8


def test_a_scenario_is_acted_in_virtual_time(simulate, tmp_path):
    document, events = simulate("mine.toml --plot mine.svg")
    assert (document["valuations"]["attic"], document["valuations"]["late"]) == (
        "lookahead",
        "paper",
    )
    assert "Valuation: lookahead in" in (tmp_path / "mine.svg").read_text()
    assert {each["bitrate_mbps"] for each in those(events, "segment")} <= {0.3, 0.8, 1.5}
    assert {e["size_bytes"] for e in those(events, "segment", bitrate_mbps=0.3)} == {112_500}

    def at(t_s, device, key):
        return those(events, "sample", device=device, t_s=t_s)[0][key]

    assert [at(t_s, "[/hall]", "link_mbps") for t_s in (5, 12, 37, 42, 55)] == [0.5, 0, 4, 0.5, 1]
    assert [at(t_s, "attic", "state") for t_s in (27, 55)] == ["paused", "idle"]
    assert [at(t_s, "late", "state") == "away" for t_s in (5, 30, 50)] == [True, False, True]
    assert at(33, "attic", "state") == "playing"

    sold = those(events, "auction", auctioneer="helper")
    before, after = [a for a in sold if a["t_s"] < 20], [a for a in sold if a["t_s"] > 21]
    assert ({a["k"] for a in before}, {a["k"] for a in after}) == ({1}, {3})
    cheap, dear = (some[-1]["bids"][0] for some in (before, after))
    assert dear["cost"] / dear["size_bytes"] > 5 * cheap["cost"] / cheap["size_bytes"]


@pytest.mark.parametrize("name", built_in())
def test_each_built_in_scenario_plays(simulate, name):
    document, _ = simulate(f"{built_in()[name]} --duration 15")
    rows = [row for row in document["results"].values() if "bitrate_mbps" in row]
    assert min(row["bitrate_mbps"] for row in rows) > 0


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [("fig8", "Did you mean fig"), ("mine.toml --groups 2", "not for a scenario")],
)
def test_a_mistake_is_named(simulate, arguments, complaint):
    with pytest.raises(UsageError, match=complaint):
        simulate(arguments)
