"""Tells an owner that the monthly cap or the plan is nearly or wholly used.

No message holds a running figure, so that a warning stays the same while its cause does.
"""

from cmvsd.errors import Notice
from cmvsd.node.contract.settings import Settings

NEARLY = 0.8


def cap_notices(settings: Settings, lent_bytes: int, *, refusing: bool = False) -> list[Notice]:
    """`refusing` says that what is left is too little for a peer's next download."""
    cap_mb = settings.monthly_cap_mb
    if not cap_mb or not settings.sharing:  # the owner has chosen to lend nothing
        return []
    cap = f"its monthly cap of {cap_mb:,.10g} MB"
    remedy = f"That renews {_renewal(settings)}. To lend more, raise sharing.monthly_cap_mb."
    if refusing or lent_bytes >= cap_mb * 1e6:
        return [Notice("cap-reached", f"This device has lent {cap}, and helps no more. {remedy}")]
    if lent_bytes >= NEARLY * cap_mb * 1e6:
        return [Notice("cap-near", f"This device has lent over {NEARLY:.0%} of {cap}. {remedy}")]
    return []


def plan_notices(settings: Settings, used_bytes: int, *, refusing: bool = False) -> list[Notice]:
    plan_mb = settings.plan_mb
    if plan_mb is None:
        return []
    plan = f"its data plan of {plan_mb:,.10g} MB"
    remedy = f"That renews {_renewal(settings)}. To use more, raise uplink.plan_mb."
    if refusing or used_bytes >= plan_mb * 1e6:
        effect = "so its link rests and video comes only from peers"
        return [Notice("plan-spent", f"This device has used {plan}, {effect}. {remedy}")]
    if used_bytes >= NEARLY * plan_mb * 1e6:
        return [Notice("plan-near", f"This device has used over {NEARLY:.0%} of {plan}. {remedy}")]
    return []


def _renewal(settings: Settings) -> str:
    return f"on day {settings.billing_day} of the month"
