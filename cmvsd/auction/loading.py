"""Finds a valuation by its name in the config, and checks what a user's own class answers."""

import importlib
import inspect
import math
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import PurePath

from cmvsd.auction.lookahead import Lookahead
from cmvsd.auction.market import Offer, Outlook, Row
from cmvsd.auction.paper import Paper
from cmvsd.auction.policies import Policy
from cmvsd.auction.valuation import Valuation
from cmvsd.errors import UsageError
from cmvsd.text import printable

BUILT_IN: dict[str, type[Valuation]] = {"lookahead": Lookahead, "paper": Paper}


class ValuationError(UsageError):
    """A user's valuation cannot be loaded, or has failed."""


@lru_cache(maxsize=64)
def load_valuation(name: str, policy: Policy = "optimal", theta: float = 1.0) -> Valuation:
    """Returns a built-in valuation, or the user's "module:Class". Raises ValuationError."""
    if name in BUILT_IN:
        return BUILT_IN[name](policy, theta)
    module_name, _, class_name = name.partition(":")
    with blaming(name):
        try:
            found = getattr(importlib.import_module(module_name), class_name, None)
        except ModuleNotFoundError as error:
            raise ValuationError(
                f"The valuation {name} cannot be loaded: {error}. Install it beside cmvsd, or "
                "name its folder in PYTHONPATH."
            ) from None
        if not (inspect.isclass(found) and issubclass(found, Valuation)):
            raise ValuationError(
                f"{module_name} has no subclass of cmvsd.auction.Valuation called {class_name}. "
                "Check auction.valuation."
            )
        return found(policy, theta)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turns whatever a user's code raises into a ValuationError that says where."""
    try:
        yield
    except ValuationError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__}: {error}"
        if frame.filename != __file__ and not isinstance(error, SyntaxError):  # which has its place
            cause += f" ({PurePath(frame.filename).name}, line {frame.lineno})"
        raise ValuationError(
            f"The valuation {name} failed with {printable(cause, 300)}. Mend it, or choose "
            "another in auction.valuation."
        ) from None


def check_rows(rows: Sequence[Row], offer: Offer, outlook: Outlook) -> Sequence[Row]:
    """Returns the rows if they are a bid for this offer, or raises ValueError or TypeError."""
    if not isinstance(rows, list | tuple) or not all(isinstance(row, Row) for row in rows):
        raise TypeError("bid must return a list of Row")
    if len(rows) > offer.k:
        raise ValueError(f"the bid has {len(rows)} rows, but offer.k is {offer.k}")
    wants = {want.index: want for want in outlook.wants}
    for count, row in enumerate(rows, start=1):
        if not isinstance(row.picks, list | tuple):
            raise TypeError("a row's picks must be a tuple of Pick, such as (pick,) for one")
        if len(row.picks) != count:
            raise ValueError(f"row {count} must have {count} picks, not {len(row.picks)}")
        if not math.isfinite(row.value):
            raise ValueError(f"the value of row {count} is {row.value}")
        for pick in row.picks:
            if pick.index not in wants:
                raise ValueError(f"segment {pick.index!r} is not among outlook.wants")
            sizes_bytes = wants[pick.index].sizes_bytes
            if not (isinstance(pick.level, int) and 0 <= pick.level < len(sizes_bytes)):
                raise ValueError(f"the ladder of segment {pick.index} has no level {pick.level!r}")
            size_bytes, most_bytes = pick.size_bytes, sizes_bytes[pick.level]
            if size_bytes is None:
                continue
            if not (isinstance(size_bytes, int) and 0 < size_bytes <= most_bytes):
                raise ValueError(f"a pick has {size_bytes!r} bytes, and not 1 to {most_bytes}")
    return rows


def check_spare_s(spare_s: float) -> float:
    if math.isnan(spare_s):
        raise ValueError("spare_s returned nan")
    return spare_s
