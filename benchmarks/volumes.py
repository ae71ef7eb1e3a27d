"""Ten of 180 cone-beam poses, set-up included, as multiples of Test 1.1 in the same run."""

import scaling
from speed import apart, seconds

import oedlib as oed

DISTANCES = {"source_origin": 2.0, "source_detector": 4.0}
CASES = {
    "64³, 32 × 32 detector": {"detectors": 32},
    "64³, 320 × 320": {},
    "256³, 320 × 320": {"voxels": 256},
    "64³, 320 × 320, length 0.15": {"length": 0.15},
    "64³, 320 × 320, length 0.07": {"length": 0.07},
    "64³, 320 × 320, length 0.05": {"length": 0.05},
}


def timed(voxels: int = 64, detectors: int = 320, length: float = 0.1) -> float:
    def work() -> object:
        grid = oed.Grid((voxels,) * 3)
        poses = oed.orbits.band(60, [-30, 0, 30], pitch=2 / detectors, **DISTANCES)
        # The dose of a view is the same for every detector: smaller pixels are noisier.
        scanner = oed.ConeBeam(grid, poses, (detectors, detectors), 0.02 * detectors / 16)
        prior = oed.SquaredExponential(grid, length)
        roi = grid.ball((0.55, 0.5, 0.5), 0.2)
        return oed.plan(scanner, prior, 10, roi=roi, progress=False).expected_error

    return seconds(work)


if __name__ == "__main__":
    unit = scaling.unit()
    print(f"Test 1.1: {unit:.2f} s")
    for label, case in CASES.items():
        taken, peak = apart(timed, **case)
        print(f"| {label} | {taken:.1f} s | {taken / unit:.0f} | {peak:.1f} GB |", flush=True)
