"""`reconstruct` beside ASTRA's SIRT and mbirjax, and its error bars, on the measured scans.

Needs `OEDLIB_DATA`, and `pip install -e ".[benchmark]"` for the rivals. All get the same even views
on 64 x 64 pixels. The reference is SIRT from all views, so that it favours no method of ours.
mbirjax gets the best of its sharpness settings, and SIRT the best of its numbers of steps.
"""

import contextlib
import importlib.util
import io
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import product

import astra
import cases
import numpy as np
from scipy import sparse

import oedlib as oed
from oedlib.scans.imaging import Imager

SIDE = 64


def sirt(imager: Imager, rows: np.ndarray, steps: int) -> np.ndarray:
    """ASTRA's non-negative SIRT, on this library's matrix so that the geometry is the same."""
    values = imager.scan.sinogram[rows]
    present = sparse.diags_array(np.isfinite(values).ravel() * 1.0)
    matrix = astra.matrix.create(
        sparse.csr_matrix(present @ sparse.vstack([imager.rays(row) for row in rows]))
    )
    lines = astra.create_proj_geom("sparse_matrix", 1, values.shape[1], 0.0 * rows, matrix)
    projector = astra.create_projector("sparse_matrix", lines, astra.create_vol_geom(SIDE, SIDE))
    image = astra.data2d.create("-vol", astra.create_vol_geom(SIDE, SIDE), 0)
    settings = astra.astra_dict("SIRT") | {"ProjectorId": projector, "option": {"MinConstraint": 0}}
    settings["ProjectionDataId"] = astra.data2d.create("-sino", lines, np.nan_to_num(values))
    astra.algorithm.run(astra.algorithm.create(settings | {"ReconstructionDataId": image}), steps)
    return astra.data2d.get(image)


def mbir(imager: Imager, rows: np.ndarray) -> Callable[[float], np.ndarray]:
    """mbirjax for a parallel scan, by its sharpness. Its angles are matched to our matrix."""
    import mbirjax

    scan = imager.scan
    size = imager.grid.pixel_size
    values = np.nan_to_num(scan.sinogram[rows])[:, None] / size
    trial = np.random.default_rng(0).random((8, 8)).repeat(8, 0).repeat(8, 1) ** 4
    trial *= imager.grid.disk(np.divide(imager.grid.sides, 2), 0.45 * imager.grid.sides[0])
    wanted = np.array([imager.rays(row) @ trial.ravel() for row in rows]) / size
    pitch = scan.pixel_size / size
    offset = (scan.centre - (values.shape[-1] - 1) / 2) * pitch
    for sign, shift in product((1, -1), (0, 90, 180, 270)):
        model = mbirjax.ParallelBeamModel(
            values.shape, np.radians(sign * scan.angles[rows] + shift)
        )
        model.set_params(delta_det_channel=pitch, det_channel_offset=offset, delta_voxel=1.0)
        model.set_params(recon_shape=(SIDE, SIDE, 1), positivity_flag=True, verbose=0)
        miss = np.asarray(model.forward_project(trial[..., None]))[:, 0] - wanted
        if np.linalg.norm(miss) < 0.1 * np.linalg.norm(wanted):
            break
    else:
        raise RuntimeError("No angle convention matches.")

    def image(sharpness: float) -> np.ndarray:
        model.set_params(sharpness=sharpness)
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return np.asarray(model.recon(values, max_iterations=50, print_logs=False)[0])[..., 0]

    image(0)  # compiles it, which is not timed
    return image


def rows_for(name: str, scan: oed.Scan) -> Iterator[str]:
    imager = Imager.of(scan, SIDE)
    reference = sirt(imager.merged, np.arange(len(imager.merged.scan.angles)), 500)
    seen = imager.grid.disk(np.divide(imager.grid.sides, 2), scan.radius)
    inside = seen & (reference > 0.25 * np.percentile(reference, 99))

    def scored(work, *arguments) -> tuple[float, float]:
        began = time.perf_counter()
        miss = np.asarray(work(*arguments)) - reference
        error = np.linalg.norm(miss[seen]) / np.linalg.norm(reference[seen])
        return error, time.perf_counter() - began

    for count in 6, 12, 24:
        wanted = scan.angles.min() + np.arange(count) * 180 / count
        rows = np.abs(scan.angles[:, None] - wanted).argmin(axis=0)
        found = [scored(oed.reconstruct, scan, scan.angles[rows])]
        found += [min(scored(sirt, imager, rows, steps) for steps in (50, 200, 1000))]
        if importlib.util.find_spec("mbirjax") and not scan.source_origin:
            theirs = mbir(imager, rows)
            found += [min(scored(theirs, sharpness) for sharpness in (-1, 0, 1, 2))]
        ours = oed.reconstruct(scan, scan.angles[rows])
        miss = (ours.mean - reference)[inside]
        std = ours.std[inside]
        bars = np.mean(np.abs(miss) <= 1.96 * std), np.linalg.norm(std) / np.linalg.norm(miss)
        cells = [f"{error:.3f}, {taken:.2f} s" for error, taken in found]
        yield f"| {name} | {count} | {bars[0]:.0%} | {bars[1]:.1f} | {' | '.join(cells)} |"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Scan | Views | Covered | Predicted / real | oedlib | SIRT | mbirjax |")
    for name, scan in cases.measured().items():
        for line in rows_for(name, scan):
            print(line, flush=True)
