"""Matérn priors and the sharing of exposure, as multiples of Test 1.1 in the same run."""

import home  # noqa: F401
import scaling
from speed import apart, seconds

import oedlib as oed
from helpers.problems import problem

CASES = {
    "exact": {},
    "N = 316, tolerance 0.01": {"side": 316, "tolerance": 0.01},
    "450 detectors, tolerance 0.01": {"detectors": 450, "tolerance": 0.01},
    "N = 2048, 2048 detectors, 720 angles, tolerance 0.01": {
        "side": 2048,
        "detectors": 2048,
        "angles": 720,
        "tolerance": 0.01,
    },
}


def allocation() -> float:
    return seconds(lambda: oed.allocate(*problem("1.1")[:2], 10, progress=False))


if __name__ == "__main__":
    unit = scaling.unit()
    print(f"Test 1.1: {unit:.2f} s")
    for label, case in CASES.items():
        taken, peak = apart(scaling.timed, "Matérn 3/2, 0.05", **case)
        print(f"| Matérn 3/2, {label} | {taken:.1f} s | {taken / unit:.1f} | {peak:.1f} GB |")
    taken, peak = apart(allocation)
    print(f"| `allocate` for Test 1.1 | {taken:.1f} s | {taken / unit:.1f} | {peak:.1f} GB |")
