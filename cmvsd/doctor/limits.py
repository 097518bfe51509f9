"""Checks the data used against the cap and the plan, when no daemon runs to say so itself."""

from collections.abc import Iterator

from cmvsd.config.schema import Config
from cmvsd.doctor.finding import Finding, problem
from cmvsd.errors import CmvsdError
from cmvsd.ledger.store import read_contents
from cmvsd.node.selling.limit_notices import cap_notices, plan_notices


def check_limits(config: Config) -> Iterator[Finding]:
    try:
        days = read_contents(config.device.state_dir).days
    except CmvsdError:  # as without sudo; the daemon reports on its own ledger when it starts
        return
    month, settings = days.this_month(config.uplink.billing_day), config.node_settings()
    notices = cap_notices(settings, month.lent_bytes)
    notices += plan_notices(settings, month.own_bytes + month.lent_bytes)
    for notice in notices:
        yield problem(notice.code, notice.message)
