"""Billing months, and which bytes count against them under clocks that are right and wrong."""

import random
from collections import Counter
from datetime import date, datetime, timedelta

import pytest

from cmvsd.ledger.clock import ClockReading
from cmvsd.ledger.days import LONGEST_MONTH_S, MAX_DAYS, Days, Traffic
from cmvsd.ledger.month import first_day, last_day

DAY_S = 86_400


def reading(day, confirmed=True):
    return ClockReading(datetime.fromisoformat(f"{day}T12:00").timestamp(), 0, confirmed)


def lend(days, day, size_bytes, confirmed=True, elapsed_s=60):
    return days.observed(reading(day, confirmed), elapsed_s, Traffic(lent_bytes=size_bytes))


def lent(days, billing_day=1):
    return days.this_month(billing_day).lent_bytes


@pytest.mark.parametrize(
    ("day", "billing_day", "first", "last"),
    [
        ("2027-03-01", 1, "2027-03-01", "2027-03-31"),
        ("2027-01-16", 17, "2026-12-17", "2027-01-16"),
        ("2027-01-17", 17, "2027-01-17", "2027-02-16"),
        ("2027-02-27", 31, "2027-01-31", "2027-02-27"),
        ("2027-02-28", 31, "2027-02-28", "2027-03-30"),
        ("2028-02-28", 30, "2028-01-30", "2028-02-28"),
        ("2027-05-30", 31, "2027-04-30", "2027-05-30"),
    ],
)
def test_a_month_begins_on_the_billing_day_or_the_last_before_it(day, billing_day, first, last):
    day = date.fromisoformat(day)
    assert (str(first_day(day, billing_day)), str(last_day(day, billing_day))) == (first, last)


def test_a_confirmed_billing_day_renews_the_limits_and_the_first_does_not():
    days = lend(Days(), "2027-03-20", 500)
    assert lent(lend(days, "2027-04-16", 0), billing_day=17) == 500
    assert lent(lend(days, "2027-04-17", 0), billing_day=17) == 0


def test_a_new_billing_day_counts_the_days_since_that_day():
    days = lend(lend(lend(Days(), "2027-02-10", 1), "2027-02-20", 20), "2027-03-05", 300)
    assert [lent(days, billing_day) for billing_day in (1, 17, 6)] == [300, 320, 321]


def test_an_unconfirmed_jump_in_either_direction_renews_nothing():
    days = lend(Days(), "2027-03-20", 500)
    for day in ("2099-01-01", "1970-01-02", "2027-04-01", "2027-03-01"):
        days = lend(days, day, 100, confirmed=False)
    assert lent(days) == lent(lend(days, "2027-03-21", 0)) == 900


def test_what_was_lent_under_a_wrong_date_counts_against_the_true_month():
    days = lend(Days(), "2027-03-31", 500)
    days = lend(days, "2027-03-31", 300, confirmed=False)  # booted in April, with its last date
    assert lent(lend(days, "2027-04-02", 0)) == 300


def test_a_time_server_that_was_wrong_is_undone_and_does_not_hold_up_later_months():
    days = lend(Days(), "2027-03-20", 500)
    for wrong in ("2099-01-01", "1970-01-02"):
        mended = lend(lend(days, wrong, 0), "2027-03-21", 200)
        assert lent(mended) == 700
        assert lent(lend(mended, "2027-04-01", 0)) == 0


def test_with_no_time_server_bytes_count_for_31_days_of_running():
    days = lend(Days(), "1970-01-02", 500, confirmed=False)
    days = lend(days, "1970-02-01", 30, confirmed=False, elapsed_s=LONGEST_MONTH_S - 1)
    assert lent(days) == 530
    assert lent(lend(days, "1970-02-02", 0, confirmed=False, elapsed_s=1)) == 30


def test_only_the_latest_days_are_kept():
    days = Days()
    for number in range(MAX_DAYS + 30):
        days = lend(days, date(2027, 1, 1) + timedelta(number), 1)
    assert (len(days.entries), days.entries[0].shown) == (MAX_DAYS, date(2027, 1, 31))


@pytest.mark.parametrize("billing_day", [1, 17, 31])
@pytest.mark.parametrize("synchronized_share", [1.0, 0.5, 0.05, 0.0])
def test_a_greedy_peer_never_gets_more_than_the_cap_on_one_bill(billing_day, synchronized_share):
    """The device is often off. Without a time server, its date may be anything."""
    cap_bytes = 2000
    for seed in range(4):
        chance, days, billed = random.Random(seed), Days(), Counter()
        true_date = date(2027, 1, 1)
        while true_date.year < 2029:
            confirmed = chance.random() < synchronized_share
            error = timedelta(0 if confirmed else chance.choice([0, -1, 20, -45, -20_000, 9000]))
            for _ in range(chance.randrange(1, 20)):
                days = lend(days, true_date + error, 0, confirmed, elapsed_s=0)
                size_bytes = min(chance.choice([0, 50, 5000]), cap_bytes - lent(days, billing_day))
                size_bytes = max(size_bytes, 0)
                billed[first_day(true_date, billing_day)] += size_bytes
                days = lend(days, true_date + error, size_bytes, confirmed, elapsed_s=0)
                true_date += timedelta(1)
                days = lend(days, true_date + error, 0, confirmed, elapsed_s=DAY_S)
            true_date += timedelta(chance.choice([0, 0, 3, 40]))
        assert max(billed.values()) <= cap_bytes
        assert sum(billed.values()) > 4 * cap_bytes, "the cap hardly ever renewed"
