"""`compare` and `Rescan` on the Helsinki discs, with SIMULATED voids. Needs `OEDLIB_DATA`.

python benchmarks/rescans.py held-out [TABLE ...]    (or tuning; the tables are named at the end)
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scaling
from scans import cone_scan
from scipy.ndimage import gaussian_filter
from second_parts import DISCS, WAYS, SecondPart, disc
from speed import apart, seconds

import oedlib as oed
from helpers import datasets
from oedlib.scans.flaws import Flaw, with_flaws

KEYS = DISCS["tuning" if "tuning" in sys.argv else "held-out"]
VOID = 0.7  # mm, which a rescan must find or rule out


def parts(void: float, draws: int) -> Iterator[SecondPart]:
    for key in KEYS:
        for way in WAYS:
            for draw in range(draws):
                yield SecondPart.drawn(key, way, void, 100 * draw + round(10 * void))


def even(views: int) -> np.ndarray:
    return np.arange(views) * 180 / views


def compared(part: SecondPart, views: int) -> oed.Comparison:
    return oed.compare(part.reference, part.scan(even(views)), progress=False)


def compare() -> None:
    print("| Views | Parts | False alarms | 0.7 mm | 1 mm | Smallest | It is found | Turn |")
    for views, draws in (6, 2), (3, 1), (12, 1):
        alarms = 0
        smallest = []
        holds = 0
        turns = []
        for draw, part in enumerate(parts(0, draws)):
            found = compared(part, views)
            alarms += found.verdict != "unchanged"
            turns.append(abs((found.turn - part.turn + 180) % 360 - 180))
            smallest.append(found.smallest)
            flaws = SecondPart.drawn(part.key, part.way, found.smallest, draw).flaws
            flawed = replace(part, flaws=flaws)
            holds += flawed.is_found_in(compared(flawed, views))
        counts = [
            sum(part.is_found_in(compared(part, views)) for part in parts(void, draws))
            for void in (0.7, 1.0)
        ]
        cells = views, len(turns), alarms, *counts, f"{np.median(smallest):.2f} mm", holds
        print("|", *(f"{cell} |" for cell in cells), f"{np.median(turns):.2f}° |", flush=True)


def strayed() -> None:
    print("| Views | Parts | False alarms | 1.5 mm | Fitted stray |")
    for views in 6, 18:
        sound, flawed = (
            [SecondPart.drawn(key, "strayed", void, draw) for key in KEYS for draw in range(3)]
            for void in (0, 1.5)
        )
        results = [compared(part, views) for part in sound]
        alarms = sum(found.verdict != "unchanged" for found in results)
        hits = sum(part.is_found_in(compared(part, views)) for part in flawed)
        stray = np.median([found.stray for found in results])
        print(f"| {views} | {len(sound)} | {alarms} | {hits} | {stray:.2f} mm |", flush=True)


def holes() -> None:
    """Real changes: discs with four holes, against a solid one that was made separately."""
    solid = oed.load_scan(datasets.data_file("htc2022_solid_disc_full.mat"))
    for key in "01a", "td":
        scan = oed.load_scan(datasets.data_file(f"htc2022_{key}_full.mat"))
        six = replace(scan, sinogram=scan.sinogram[:360:60], angles=scan.angles[:360:60])
        print(key, oed.compare(solid, six, progress=False).summary(), sep="\n")


def shows_in_images(key: str, views: int, void: float, seed: int) -> bool:
    """Whether two images from the same angles differ most at the void. The mounting is given."""
    reference, half, places, level = disc(key)
    rows = np.rint(even(views)).astype(int)
    # The earlier views are the mean of two neighbours, which is how `compare` has them too.
    earlier = (reference.sinogram[rows] + reference.sinogram[rows + 1]) / 2
    before = replace(half, sinogram=earlier, angles=half.angles[rows])
    flaw = Flaw(tuple(np.random.default_rng(seed).choice(places)), void, -level)
    after = with_flaws(replace(before, sinogram=half.sinogram[rows]), flaw)
    old, new = (oed.reconstruct(scan, pixels=128, progress=False) for scan in (before, after))
    change = gaussian_filter(new.mean - old.mean, void / 3 / old.grid.pixel_size)
    darkest = [x.flat[change.argmin()] - old.grid.sides[0] / 2 for x in old.grid.points]
    return bool(np.hypot(*np.subtract(darkest, flaw.position)) < max(void, 1))


def images() -> None:
    for views in 3, 6, 12, 24:
        for void in 0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8:
            shown = [shows_in_images(key, views, void, seed) for key in KEYS for seed in range(5)]
            if np.mean(shown) >= 0.9:
                break
        print(f"{views} views: {void} mm shows in {sum(shown)} of {len(shown)} images", flush=True)


def driven(part: SecondPart, width: float) -> tuple[oed.Rescan, list[float]]:
    """A finished run, and the time that each round took."""
    run = oed.Rescan(part.reference, VOID, width=width)
    times = []
    while True:
        began = time.perf_counter()
        beam = run.suggest()
        times.append(time.perf_counter() - began)
        if beam is None:
            return run, times
        run.observe(beam, part.scan(np.array([beam.angle])).sinogram[0])


def drive() -> None:
    print("| Beams | False alarms | Found | Dose, sound | flawed | Beams, sound |")
    for name, width in ("whole", 1), ("narrow", 0.07):
        alarms = 0
        found = 0
        doses = {0: [], VOID: []}
        beams = []
        for void in doses:
            for part in parts(void, 1 if void else 2):
                run, _ = driven(part, width)
                doses[void].append(run.dose)
                if void:
                    found += part.is_found_in(run.result)
                else:
                    alarms += run.stopped != "cleared"
                    beams.append(len(run))
        means = [f"{np.mean(one):.1f}" for one in (*doses.values(),)]
        cells = name, f"{alarms} of {len(beams)}", found, *means, f"{np.mean(beams):.0f}"
        print("|", *(f"{cell} |" for cell in cells), flush=True)


def slice_time() -> float:
    part = next(parts(1, 1))
    scan = part.scan(even(6))
    return seconds(lambda: oed.compare(part.reference, scan, progress=False).summary())


def volume_time() -> float:
    reference = cone_scan(np.arange(360.0), 150, 150)
    scan = with_flaws(cone_scan(even(6) + 0.5, 150, 150), Flaw((0.1, 0, 0.05), 0.06, -2))
    return seconds(lambda: oed.compare(reference, scan, progress=False).summary())


def timed() -> None:
    unit = scaling.unit()
    print(f"Test 1.1: {unit:.2f} s")
    for work in slice_time, volume_time:
        taken, peak = apart(work)
        print(f"{work.__name__}: {taken:.1f} s, {taken / unit:.1f} times Test 1.1, {peak:.1f} GB")
    _, times = driven(next(parts(0, 1)), 0.07)
    early, late = (np.median(half) / unit for half in np.array_split(times[4:], 2))
    slow = np.sum(np.array(times) > unit)
    print(f"a round: {early:.2f} early and {late:.2f} late; {slow} of {len(times)} are above 1,")
    print(f"and the last, which examines all the beams, takes {times[-1] / unit:.1f}")


if __name__ == "__main__":
    tables = {
        "compare": compare,
        "strayed": strayed,
        "holes": holes,
        "images": images,
        "drive": drive,
        "time": timed,
    }
    for name in [name for name in tables if name in sys.argv] or tables:
        tables[name]()
