"""Default plans on random set-ups: their real error on a grid three times finer, and their time."""

import numpy as np
from speed import seconds

import oedlib as oed

SET_UPS = 60


def set_up(rng: np.random.Generator) -> tuple:
    pixels = int(rng.choice([16, 24, 32, 40]))
    detectors = int(rng.choice([7, 12, 23, 45, 64]))
    noise = rng.choice([0.01, 0.02, 0.05])
    grid = oed.Grid(pixels)
    is_narrow = rng.random() < 1 / 3
    if rng.random() < 0.5:
        fan = {"source_origin": 2, "source_detector": 4, "angles": range(0, 360, 3)}
        scanner = oed.FanBeam(grid, detectors, 1.0 if is_narrow else None, noise, **fan)
    else:
        width = 0.5 if is_narrow else 1
        scanner = oed.ParallelBeam(grid, detectors, width, noise, angles=range(-90, 90, 2))
    kernel = oed.Matern if rng.random() < 0.25 else oed.SquaredExponential
    length = rng.choice([0.05, 0.08, 0.12, 0.2])
    roi = [None, grid.disk((0.5, 0.5), 0.4), grid.disk((0.6, 0.6), 0.25)][rng.integers(3)]
    priors = (kernel(oed.Grid(side), length) for side in (pixels, 3 * pixels))
    return scanner, *priors, roi, int(rng.choice([3, 6, 8, 12]))


def ratios(scanner, prior, objects, roi, count) -> list[float]:
    """Real over stated, real over that of even views, and stated over that of even views."""
    design = oed.plan(scanner, prior, count, roi=roi)
    even = oed.simple_designs(scanner, prior, count, roi)
    del even["random"]
    real, *rivals = (
        oed.real_error(scanner, prior, one, objects, roi)[-1] for one in (design, *even.values())
    )
    stated, *promised = (one.expected_error[-1] for one in (design, *even.values()))
    return [real / stated, real / min(rivals), stated / min(promised)]


def test_1_1(method: str | None, rays: int | None) -> float:
    def work() -> object:
        scanner = oed.ParallelBeam(oed.Grid(100), rays_per_detector=rays)
        prior = oed.SquaredExponential(scanner.grid)
        return oed.plan(scanner, prior, 10, method=method).expected_error

    return min(seconds(work) for _ in range(5))


if __name__ == "__main__":
    print(f"Test 1.1, over thin and greedy: {test_1_1(None, None) / test_1_1('greedy', 1):.1f}")
    rng = np.random.default_rng(1)
    problems = [set_up(rng) for _ in range(SET_UPS)]
    table = np.array([ratios(*one) for one in problems])
    is_close = np.array([one[0].ray_spacing[0] < one[0].grid.pixel_size for one in problems])
    for name, rows in ("a pixel or more", table[~is_close]), ("under a pixel", table[is_close]):
        within = np.sum(rows <= [1.03, 1.04, 1.03], axis=0)
        cells = [
            f"{n} (worst {worst - 1:+.1%})" for n, worst in zip(within, rows.max(0), strict=True)
        ]
        print(f"| {name} | {len(rows)} | {' | '.join(cells)} |")
