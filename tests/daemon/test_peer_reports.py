import asyncio
import json

from cmvsd.daemon.peer_reports import PeerReports, conform
from cmvsd.errors import CmvsdError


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
