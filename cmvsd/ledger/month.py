"""Billing months. Each begins on the billing day, or on the last day of a month too short."""

import calendar
from datetime import date, timedelta

_ONE_DAY = timedelta(days=1)


def first_day(day: date, billing_day: int) -> date:
    """Returns the day on which this day's billing month began."""
    start = _billing_date(day, billing_day)
    if start <= day:
        return start
    return _billing_date(day.replace(day=1) - _ONE_DAY, billing_day)


def last_day(day: date, billing_day: int) -> date:
    """Returns the day on which this day's billing month ends."""
    in_next_month = first_day(day, billing_day) + 31 * _ONE_DAY
    return first_day(in_next_month, billing_day) - _ONE_DAY


def _billing_date(day: date, billing_day: int) -> date:
    _, length = calendar.monthrange(day.year, day.month)
    return day.replace(day=min(billing_day, length))
