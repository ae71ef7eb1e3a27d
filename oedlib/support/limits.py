"""The largest sizes that are taken. They lie far above real use, and stop a slip at once.

`docs/limits.md` has the same table. Whatever passes must still fit the memory budget.
"""

MOST = {
    "projections": 10_000,
    "views": 100_000,  # of a scan
    "angles": 100_000,
    "offsets": 100_000,
    "poses": 1_000_000,
    "candidates": 10_000_000,
    "rays_per_detector": 1_000,
    "restarts": 1_000,
    "repeats": 1_000_000,
    "pixels in a frame": 2**28,
    "values in an image": 2**28,
}
MOST_BYTES = 1e9  # that one slice as float64, one picture or one MATLAB file may unpack to


def within(name: str, count: float, remedy: str = "pass fewer", where: object = "") -> None:
    """Refuse more than the most of something, in an argument or `where` a file declares it."""
    if count > MOST[name]:
        found = f"{where} has {count:,.0f} {name}" if where else f"There are {count:,.0f} {name}"
        raise TooLarge(f"{found}, past the size limit of {MOST[name]:,}; {remedy}.")


class TooLarge(ValueError):
    """A size that is past its limit."""
