"""Test 1.2 with the worst pixel of the ROI as its criterion, as a multiple of Test 1.1."""

import home  # noqa: F401
import scaling
from speed import apart, seconds

import oedlib as oed
from helpers.problems import problem


def worst_pixel() -> float:
    scanner, prior, roi = problem("1.2")
    return seconds(lambda: oed.plan(scanner, prior, 10, lambda variance: variance[roi].max()))


if __name__ == "__main__":
    unit = scaling.unit()
    taken, peak = apart(worst_pixel)
    print(f"{taken:.1f} s, {taken / unit:.0f} times Test 1.1 ({unit:.2f} s), {peak:.2f} GB")
