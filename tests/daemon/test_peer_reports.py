import asyncio
import json

from cmvsd.daemon.history import MAX_SEGMENTS, History
from cmvsd.daemon.peer_reports import MAX_SHARES, PeerReports, conform, encode_report
from cmvsd.errors import CmvsdError
from cmvsd.net.channel.frames import MAX_CALL_BYTES
from cmvsd.node.contract.actions import Enqueue, Share
from tests.playback.fakes import EvenPresentation


def full_report(links):
    """Returns a report with as many segments as are kept, each over so many links."""
    history, video = History("me"), EvenPresentation(MAX_SEGMENTS)
    shares = tuple(Share(f"{link:016x}", 123_456, 12_345, (7,)) for link in range(links))
    for index in range(MAX_SEGMENTS):
        history.add_segment(index / 2, Enqueue(video.loaded(index), shares))
    return {"history": history.recent(MAX_SEGMENTS / 2)}


def segments_received(report):
    return conform(json.loads(encode_report(report)))["history"]["segments"]


def test_a_peer_learns_the_bytes_and_price_of_each_link_of_every_segment():
    report = full_report(links=3)
    segments = segments_received(report)
    assert segments == report["history"]["segments"]
    assert len(segments) == MAX_SEGMENTS
    assert segments[0]["size_bytes"] == 3 * 123_456
    assert segments[0]["shares"][2] == {
        "auctions": [7],
        "helper": "0000000000000002",
        "size_bytes": 123_456,
        "price": 0.012345,
    }


def test_a_report_too_large_for_a_call_loses_only_its_oldest_segments():
    report = full_report(links=13)
    assert 0.98 * MAX_CALL_BYTES < len(encode_report(report)) <= MAX_CALL_BYTES
    segments = segments_received(report)
    assert segments == report["history"]["segments"][-len(segments) :]


def test_a_peers_shares_are_limited_and_of_known_types():
    shares = [{"helper": 1, "size_bytes": "many", "price": 0.5, "more": 1}] * 1000
    (segment,) = conform({"history": {"segments": [{"shares": shares}]}})["history"]["segments"]
    kept = {"helper": None, "size_bytes": None, "price": 0.5, "auctions": []}
    assert segment["shares"] == [kept] * MAX_SHARES


def test_a_peers_report_is_cut_down_to_known_fields_of_known_types():
    report = conform(
        {
            "tuning": {"quality_desire": 3},
            "status": {
                "device": {"name": "a\x1b[2Jb"},
                "uplink": {"rate_mbps": float("nan"), "bytes_own": "many", "up": True},
                "peers": [{"balance": 1.5}] * 1000,
                "playback": [],
            },
        }
    )
    status = report["status"]
    assert "tuning" not in report
    assert status["device"]["name"] == "a\ufffd[2Jb"
    assert [status["uplink"][key] for key in ("rate_mbps", "bytes_own", "up")] == [None, None, True]
    assert [peer["balance"] for peer in status["peers"]] == [1.5] * 32
    assert status["playback"]["state"] is None


async def test_many_pages_ask_a_peer_once_and_a_bad_peer_holds_up_nobody():
    calls = []

    async def call(peer, name, body):
        calls.append(peer)
        if peer == "frozen":
            await asyncio.Event().wait()
        if peer == "gone":
            raise CmvsdError("It is gone.")
        return (
            b"{" if peer == "garbled" else json.dumps({"status": {"device": {"id": "x"}}}).encode()
        )

    view, peers = PeerReports(call), ["frozen", "gone", "garbled", "good"]
    pages = await asyncio.gather(*(view.reports(peers) for _ in range(5)))
    view.close()
    assert sorted(calls) == sorted(peers)
    assert [[report["status"]["device"]["id"] for report in page] for page in pages] == [
        ["good"]
    ] * 5
