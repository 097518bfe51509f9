"""The world's own rules: range, seams for faults, accounts and repeatability."""

import pytest

from cmvsd.node.contract.settings import Settings
from cmvsd.sim.groups import form_group, watch
from cmvsd.sim.link import Link
from cmvsd.sim.synthetic import generate_traces
from cmvsd.sim.video import Video
from cmvsd.sim.world import World

CLIP = Video.constant([0.5, 1.0], segment_s=2.0, count=10)


@pytest.fixture
def world():
    world = World()
    world.add("helper", Link.steady(2.0))
    world.add("viewer", None)
    return world


def test_a_viewer_without_an_uplink_plays_only_once_it_is_in_range(world):
    player = world.devices["viewer"].play(CLIP)
    world.run(10)
    assert not player.arrivals
    world.wifi.meet("helper", "viewer")
    assert world.play_out(60)
    assert [arrival.index for arrival in player.played] == list(range(10))
    assert player.waits_s[0] > 10


def test_leaving_range_stalls_the_viewer_until_it_returns(world):
    world.gather()
    player = world.devices["viewer"].play(CLIP)
    world.clock.at(1.0, lambda: world.wifi.part("helper", "viewer"))
    world.clock.at(30.0, lambda: world.wifi.meet("helper", "viewer"))
    assert world.play_out(120)
    assert 20 < player.stall_s < 35
    assert player.position_at(25) == player.position_at(29) > 0


def test_nothing_is_traded_while_every_message_is_lost(world):
    world.wifi.delays = lambda sender, receiver, message: []
    world.gather()
    player = world.devices["viewer"].play(CLIP)
    assert not world.play_out(30)
    assert not player.arrivals


def test_a_restarted_device_keeps_its_ledger_and_rejoins(world):
    world.gather()
    helper, viewer = world.devices.values()
    viewer.play(CLIP)
    assert world.play_out(60)
    earned = helper.stored.accounts[0].earned
    helper.crash()
    helper.start()
    viewer.play(CLIP)
    assert world.play_out(120)
    assert helper.stored.accounts[0].earned > earned > 0


def test_the_simulators_accounts_agree_with_the_devices_own():
    world = form_group([Link.steady(3.0), Link.steady(0.4), None], Settings())
    outcomes = watch(world, [CLIP] * 3)
    world.run(world.clock.now + 10)
    assert sum(outcome.income for outcome in outcomes) == pytest.approx(0)
    for device, outcome in zip(world.devices.values(), outcomes, strict=True):
        report = device.node.report(world.clock.now)
        assert outcome.income == pytest.approx(sum(a.balance for a in report.accounts) / 1e6)
        assert outcome.fetched_bytes == pytest.approx(report.own_bytes + report.lent_bytes, abs=99)


def test_a_seed_replays():
    def run(seed):
        links = [Link(trace) for trace in generate_traces(3, seed=1)]
        return watch(form_group(links, Settings(), in_range=0.5, seed=seed), [CLIP] * 3)

    assert run(1) == run(1)
    assert len({tuple(run(seed)) for seed in range(4)}) > 1
