"""A pytest plug-in that lets nbval forgive one unit in the last digit of a rounded number.

An iterative result can fall on either side of a rounding on another machine. Words, counts and any
larger change still fail.
"""

import re
from decimal import Decimal

_ROUNDED = re.compile(r"(\d+\.\d+|\d+(?=%))")


def _is_near(one: str, other: str) -> bool:
    places = min(Decimal(text).as_tuple().exponent for text in (one, other))
    return abs(Decimal(one) - Decimal(other)) <= Decimal(10) ** places


def agree(one: str, other: str) -> bool:
    """Whether two outputs differ by no more than that, and the padding that goes with it."""
    first = _ROUNDED.split(one)
    second = _ROUNDED.split(other)
    words = [[part.split() for part in parts[::2]] for parts in (first, second)]
    return words[0] == words[1] and all(map(_is_near, first[1::2], second[1::2]))


class Output(str):
    def __ne__(self, other):
        return not agree(self, other)


def pytest_configure():
    from nbval.plugin import IPyNbCell, coalesce_streams

    compare = IPyNbCell.compare_outputs

    def without_warnings(cell, *both, **options):
        """A warning starts with a file name that differs in each kernel."""
        kept = ([one for one in outputs if one.get("name") != "stderr"] for outputs in both)
        return compare(cell, *map(coalesce_streams, kept), **options)

    IPyNbCell.compare_outputs = without_warnings
    IPyNbCell.sanitize = lambda _, value: Output(value) if isinstance(value, str) else value
