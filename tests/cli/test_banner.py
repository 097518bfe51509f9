"""What the idle console says. tests/deploy/test_deb.py sees it under real systemd and agetty."""

import asyncio
from types import SimpleNamespace

import pytest

from cmvsd.cli import banner
from cmvsd.config.group_key import new_group_key
from cmvsd.config.loading import with_values
from cmvsd.config.schema import Config

KEY = new_group_key()
MEMBER = with_values(Config(), {"device.name": "hall", "group.key": KEY})


def status(names=(), warnings=(), **uplink):
    return {
        "peers": [{"name": name} for name in names],
        "warnings": [{"code": code} for code in warnings],
        "uplink": {"interface": "wwan0", "up": True, "resting": False} | uplink,
    }


def text(config, status):
    return banner.issue_text(banner.describe(config, status))


@pytest.mark.parametrize(
    ("config", "state", "words"),
    [
        (Config(), status(), "streams alone"),
        (MEMBER, status(), "no other device"),
        (MEMBER, status(warnings=["wifi-down"]), "there is no WiFi"),
        (MEMBER, status("fedcba"), "up, with a, b, c, d and 2 more"),
        (MEMBER, status(up=False), "wwan0 is down"),
        (MEMBER, status(interface="any", warnings=["no-route"]), "Uplink  down, with no route"),
        (MEMBER, status(resting=True), "plan is used up"),
        (MEMBER, status(interface="none", up=False), "come through the group"),
    ],
)
def test_it_says_how_the_group_and_the_uplink_are(config, state, words):
    assert words in text(config, state)


def test_a_name_stays_text_and_no_secret_is_shown():
    paired = with_values(MEMBER, {"api.listen": "0.0.0.0", "api.token": "correct-horse"})
    shown = text(paired, status(["\x1b[2J\n\\S"]))
    assert "with \ufffd[2J\ufffd\\\\S\n" in shown
    assert "correct-horse" not in shown
    assert KEY not in shown


async def test_a_device_without_a_screen_looks_at_nothing_and_writes_nothing(tmp_path):
    daemon = SimpleNamespace(config=with_values(MEMBER, {"player.output": "none"}))
    task = asyncio.create_task(banner.keep_banner(daemon, tmp_path / "issue"))
    await asyncio.sleep(0)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert list(tmp_path.iterdir()) == []
