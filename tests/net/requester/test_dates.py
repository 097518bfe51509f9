"""The origin's time, as a live stream is given it."""

import time
from email.utils import formatdate

import pytest

from cmvsd.media.presentation import Role
from tests.net.requester.origin import MANIFEST
from tests.net.stations import part

pytestmark = pytest.mark.realtime

THEN_S = 1_000_000_000


@pytest.mark.parametrize(("role", "body"), [(Role.MANIFEST, MANIFEST), (Role.TIME, b"<html>")])
@pytest.mark.parametrize(("age", "added_s"), [("600", 600), ("-5", 0), ("soon", 0)])
async def test_a_cached_answers_date_is_old_by_its_age(station, origin, role, body, age, added_s):
    url = origin.serve(body, Date=formatdate(THEN_S, usegmt=True), Age=age)
    _, bodies = await (await station(key=None)).fetch(part(url, role=role))
    assert bodies[0].date_s == THEN_S + added_s


async def test_a_date_that_the_cache_wrote_itself_is_not(station, origin, monkeypatch):
    device = await station(key=None)
    monkeypatch.setattr(time, "time", lambda: THEN_S + 1.0)
    url = origin.serve(MANIFEST, Date=formatdate(THEN_S, usegmt=True), Age="600")
    _, bodies = await device.fetch(part(url, role=Role.MANIFEST))
    assert bodies[0].date_s == THEN_S
