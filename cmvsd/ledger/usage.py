"""The JSON of `cmvsd usage`: the data used by day and by billing month, and the limits."""

from collections import defaultdict
from datetime import date
from typing import Any

from cmvsd.config.schema import Config
from cmvsd.ledger.days import Days, Traffic, total
from cmvsd.ledger.month import first_day, last_day


def usage_json(days: Days, config: Config, today: date) -> dict[str, Any]:
    """Both lists are oldest first, and leave out what had no traffic."""
    billing_day = config.uplink.billing_day
    by_day: dict[date, list[Traffic]] = defaultdict(list)
    by_month: dict[date, list[Traffic]] = defaultdict(list)
    for day in days.entries:
        if day.shown:
            by_day[day.shown].append(day.traffic)
        placed = day.shown or min(day.latest or today, today)
        by_month[first_day(placed, billing_day)].append(day.traffic)
    return {
        "today": today.isoformat(),
        "billing_day": billing_day,
        "monthly_cap_mb": config.sharing.monthly_cap_mb,
        "plan_mb": config.uplink.plan_mb,
        "counted": days.this_month(billing_day)._asdict(),
        "months": [
            {
                "first_day": began.isoformat(),
                "last_day": last_day(began, billing_day).isoformat(),
                **total(amounts)._asdict(),
            }
            for began, amounts in sorted(by_month.items())
        ],
        "days": [
            {"date": day.isoformat(), **total(amounts)._asdict()}
            for day, amounts in sorted(by_day.items())
        ],
    }
