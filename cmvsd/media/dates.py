"""ISO 8601 dates, as manifests and time servers write them."""

import calendar
import re

_DATE = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d(?:\.\d+)?)\s?(?:Z|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)


def read_date(text: str) -> float | None:
    """Seconds since 1970, or None if it is malformed. With no zone it is in UTC."""
    if not (date := _DATE.fullmatch(text.strip())):
        return None
    year, month, day, hour, minute = map(int, date.groups()[:5])
    zone_s = 3600 * int(date[8] or 0) + 60 * int(date[9] or 0)
    try:
        local_s = calendar.timegm((year, month, day, hour, minute, 0)) + float(date[6][:16])
    except ValueError:
        return None
    return local_s + (zone_s if date[7] == "-" else -zone_s)
