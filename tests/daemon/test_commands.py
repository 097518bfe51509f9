import math

import pytest

from cmvsd.daemon import commands
from cmvsd.daemon.settlement import debt_of
from cmvsd.errors import CmvsdError, UsageError
from cmvsd.node.contract.records import Account


@pytest.mark.parametrize(
    ("name", "arguments", "command"),
    [
        ("pause", {}, "pause"),
        ("seek", {"position_s": 4}, commands.Seek(4.0)),
        ("volume", {"percent": 39.6}, commands.SetVolume(40)),
        ("play", {"url": "u", "position_s": 4}, commands.Play(("u",), {}, 4.0)),
        ("play", {"url": "u", "position_s": None}, commands.Play(("u",), {}, None)),
        ("link", {"limit_mbps": None}, commands.LimitLink(None)),
        ("link", {"limit_mbps": 0}, commands.LimitLink(0.0)),
        ("tune", {"segments": 2}, commands.Tune({"auction.segments": 2})),
    ],
)
def test_a_command_reaches_a_peer_as_it_was_given(name, arguments, command):
    assert (
        commands.parse_command(*commands.parse_call(commands.encode_call(name, arguments)))
        == command
    )


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("reboot", {}),
        ("play", {"url": 5}),
        ("play", {"url": "u", "position_s": -1}),
        *(("volume", {"percent": bad}) for bad in (-1, 101, math.nan, True, "40", None)),
        ("link", {}),
        ("tune", {}),
        ("tune", {"sharing.allow_networks": ["0.0.0.0/0"]}),
        *(("seek", {"position_s": bad}) for bad in (-1, math.nan, math.inf, True, "4", 10**400)),
    ],
)
def test_bad_arguments_are_refused(name, arguments):
    with pytest.raises(UsageError):
        commands.parse_command(name, arguments)


@pytest.mark.parametrize("body", [b"", b"\xff", b"[]", b'{"command": 1}', b"[" * 100_000], ids=len)
def test_a_malformed_call_is_refused(body):
    with pytest.raises(UsageError, match="malformed"):
        commands.parse_call(body)


ACCOUNTS = [
    Account("aa11", "Hall", earned=5),
    Account("aa22", "pi", earned=5),
    Account("bb33", "pi", paid=5),
]


@pytest.mark.parametrize(("peer", "found"), [("hall", "aa11"), ("AA2", "aa22")])
def test_a_debtor_is_found_by_name_or_by_the_start_of_its_id(peer, found):
    assert debt_of(peer, ACCOUNTS).peer == found


@pytest.mark.parametrize(
    ("peer", "complaint"),
    [("pi", "aa22, bb33"), ("aa", "several"), ("", "no peer"), ("bb", "device that is owed")],
)
def test_settling_is_refused_where_it_is_unclear_or_the_debtor_asks(peer, complaint):
    with pytest.raises(CmvsdError, match=complaint):
        debt_of(peer, ACCOUNTS)


@pytest.mark.parametrize("given", ["3fa81c02", "3fa81c0211223344"])
def test_a_peer_that_takes_anothers_id_as_its_name_is_not_settled_in_its_place(given):
    accounts = [Account("9b07e6d4", given, earned=5), Account("3fa81c0211223344", "hall", earned=5)]
    assert debt_of(given, accounts).name == "hall"
