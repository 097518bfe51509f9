"""What a helper's owner allows is all that is spent, and a device that is refused is told why."""

import pytest

from tests.e2e.books import balances, wait_for_agreement
from tests.lab.device import ApiError


def refusal(viewer):
    warnings = viewer.wait_for_warning("help-refused")["warnings"]
    return next(warning["message"] for warning in warnings if warning["code"] == "help-refused")


def test_the_monthly_cap_holds_across_a_kill_and_a_restart(lab):
    helper = lab.device("helper", 4.0, {"sharing": {"monthly_cap_mb": 2}})
    viewer = lab.device("viewer", None)
    lab.start()
    viewer.play(lab.origin.add_synthetic("film", duration_s=100))
    helper.wait_until(lambda status: status["uplink"]["bytes_for_peers"] > 400_000)
    helper.kill()
    lab.start()
    viewer.wait_until(lambda s: "no-link" in {warning["code"] for warning in s["warnings"]})
    assert "monthly_cap_mb" in refusal(viewer)
    assert helper.stop() == 0
    lab.start()
    assert "monthly_cap_mb" in refusal(viewer)
    # The origin also counts what it had only queued at the kill, which is a segment or two.
    counted = helper.status()["uplink"]["bytes_for_peers_this_month"]
    assert 1_000_000 < counted <= 2_000_000
    assert sum(request.size_bytes for request in lab.origin.log()) <= counted + 300_000


def test_a_debt_stops_at_the_credit_limit_until_it_is_settled(lab):
    helper = lab.device("helper", 8.0, {"sharing": {"credit_limit": 0.03, "price_per_gb": 20}})
    viewer = lab.device("viewer", None, {"viewer": {"quality_desire": 10}})
    lab.start()
    viewer.play(lab.origin.add_synthetic("film", duration_s=200))
    viewer.wait_until(lambda s: "no-link" in {warning["code"] for warning in s["warnings"]})
    assert "credit limit" in refusal(viewer)
    assert 0 < wait_for_agreement(helper, viewer)["helper", "viewer"] <= 30_000
    received = viewer.status()["playback"]["bytes_received"]
    helper.post("ledger/settle", peer="viewer")
    viewer.wait_until(lambda status: status["playback"]["bytes_received"] > received)


def test_with_sharing_off_nothing_is_fetched_until_a_reload_turns_it_on(lab):
    helper = lab.device("helper", 8.0, {"sharing": {"enabled": False}})
    viewer = lab.device("viewer", None)
    lab.start(meet=False)
    viewer.stop()
    viewer.start("--play", lab.origin.add_synthetic("film", duration_s=2))
    assert "sharing.enabled" in refusal(viewer)
    assert not lab.origin.log()
    helper.configure({"sharing": {"enabled": True}})
    helper.post("config/reload")
    viewer.wait_for_state("ended")


@pytest.mark.parametrize(
    ("sharing", "remedy"),
    [({"allow_networks": []}, "allow_networks"), ({"allow_hosts": ["cdn.example"]}, "allow_hosts")],
)
def test_a_helper_does_not_fetch_from_where_its_owner_forbids(lab, sharing, remedy):
    lab.device("helper", 8.0, {"sharing": sharing})
    viewer = lab.device("viewer", None)
    lab.start()
    with pytest.raises(ApiError, match=remedy):
        viewer.play(lab.origin.add_synthetic("film", duration_s=2))
    assert not lab.origin.log()


def test_a_carriers_page_is_not_played_and_costs_little(lab):
    helper, viewer = lab.device("helper", 8.0), lab.device("viewer", None)
    lab.start()
    url = lab.origin.add_synthetic("film", duration_s=4)
    for segment in (lab.origin.root / "film").glob("chunk-*"):
        segment.write_text("<!DOCTYPE html><html><body>Top up your credit</body></html>" * 200)
    viewer.play(url + "?token=hunter2")
    playback = viewer.wait_for_state("failed")["playback"]
    assert "HTML" in playback["error"]
    assert playback["bytes_received"] == 0
    assert wait_for_agreement(helper, viewer)["helper", "viewer"] > 0
    taken_bytes = viewer.get("ledger")["accounts"][0]["bytes_taken"]
    assert taken_bytes <= helper.status()["uplink"]["bytes_for_peers"] < 1e6
    assert "hunter2" not in helper.log() + viewer.log() + viewer.describe()


def test_a_graceful_stop_leaves_nothing_unpaid(lab):
    helper, viewer = lab.device("helper", 3.0), lab.device("viewer", None)
    lab.start()
    viewer.play(lab.origin.add_synthetic("film", duration_s=100))
    paid = viewer.wait_until(lambda s: s["playback"]["segments_from_peers"] > 3)["playback"]["paid"]
    viewer_id = viewer.id
    assert viewer.stop() == 0
    helper.wait_for_peers(0)
    assert balances(helper)[viewer_id] >= paid * 1e6


def test_play_says_why_it_is_still_waiting(lab):
    viewer = lab.device("viewer", None)
    lab.start()
    done = viewer.cli("play", lab.origin.add_synthetic("film", duration_s=2))
    assert done.returncode == 0
    assert "no working uplink" in done.stderr
