"""Plans and images from scans, as multiples of Test 1.1 in the same run. Needs `OEDLIB_DATA`."""

import time

import home  # noqa: F401
import numpy as np
import scaling
from speed import apart, seconds

import oedlib as oed
from helpers import datasets
from oedlib.scans import phantoms

DISTANCES = {"source_origin": 3.0, "source_detector": 5.0}


def cone_scan(angles: np.ndarray, rows: int, columns: int) -> oed.Scan:
    head = 2 * datasets.head(48)
    pitch = 1.9 / columns
    poses = oed.orbits.poses_at(angles, pitch=pitch, **DISTANCES)
    scanner = oed.ConeBeam(oed.Grid(head.shape), poses, (rows, columns), 0.02)
    views = [scanner.measure(head, pose, seed=turn) for turn, pose in enumerate(poses)]
    sinogram = np.reshape(views, (-1, rows, columns))
    return oed.Scan(sinogram, angles, (columns - 1) / 2, pixel_size=pitch, **DISTANCES)


def planning(name: str, **options: float) -> float:
    if name == "cone":
        scan = cone_scan(np.arange(361.0), 74, 70)
    else:
        scan = {key: scan for key, _, scan in datasets.examples() + datasets.discs("03b")}[name]
    return seconds(lambda: oed.plan_scan(scan, progress=False, **options).summary())


def imaging(views: int, pixels: int, is_volume: bool) -> tuple[float, float]:
    """The time of the mean, and that with `std`."""
    if is_volume:
        scan = cone_scan(np.arange(views) * 360 / views, pixels, pixels)
    else:
        scan = phantoms.simulated_scan(phantoms.slotted(max(pixels, 256), 20, 0), views=views)
    began = time.perf_counter()
    image = oed.reconstruct(scan, pixels=pixels, progress=False)
    middle = time.perf_counter()
    assert image.std.shape == image.mean.shape
    return middle - began, time.perf_counter() - began


if __name__ == "__main__":
    unit = scaling.unit()
    print(f"Test 1.1: {unit:.2f} s")
    for label, name, options in [
        ("A Helsinki disc, 10 views", "03b", {"projections": 10}),
        ("The same, 20 views on 256 pixels", "03b", {"projections": 20, "pixels": 256}),
        ("A cone-beam scan of 361 views of 74 × 70, 12 views", "cone", {"projections": 12}),
        ("The tooth, `target_error=0.12`", "tooth", {"target_error": 0.12}),
    ]:
        taken, peak = apart(planning, name, **options)
        print(f"| {label} | {taken:.1f} s | {taken / unit:.0f} | {peak:.1f} GB |", flush=True)
    for case in (12, 64, False), (24, 512, False), (12, 64, True):
        (mean, both), peak = apart(imaging, *case)
        size = f"{case[0]} views, {case[1]}{'²³'[case[2]]}"
        print(f"| {size} | {mean / unit:.1f} | {both / unit:.1f} | {peak:.1f} GB |", flush=True)
