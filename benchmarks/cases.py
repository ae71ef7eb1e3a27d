"""The objects that rules were tuned on, and those that were kept back to report on."""

import sys
from dataclasses import replace

import home  # noqa: F401

import oedlib as oed
from helpers import datasets
from oedlib.scans import phantoms

TUNING = "tooth", "ta", "tb", "03b", "06b", "wire"
HELD_OUT = "tc", "td", "04a", "07a", "rods", "alloy"
REFERENCE_VIEWS = 200  # at least, which is as good as all of them and far quicker


def reference(scan: oed.Scan, pixels: int) -> oed.Reconstruction:
    """The image that stands in for the truth."""
    step = max(len(scan.angles) // REFERENCE_VIEWS, 1)
    many = replace(scan, sinogram=scan.sinogram[::step], angles=scan.angles[::step])
    return oed.reconstruct(many, pixels=pixels)


def measured() -> dict[str, oed.Scan]:
    """The scans in `OEDLIB_DATA`: all, or those of the argument "tuning" or "held-out"."""
    found = (
        datasets.examples() + datasets.held_out() + datasets.discs("ta", "03b", "06b", "04a", "07a")
    )
    scans = {key: scan for key, _, scan in found}
    wanted = TUNING * ("held-out" not in sys.argv) + HELD_OUT * ("tuning" not in sys.argv)
    return {key: scans[key] for key in wanted if key in scans}


def simulated() -> dict[str, oed.Scan]:
    """The phantoms of the tuning, with some beam hardening."""
    images = {
        f"slots {scatter}°": phantoms.slotted(256, 37 * i + 5, 100 + i, scatter=scatter)
        for i, scatter in enumerate([0, 3, 6, 10, 15, 25])
    }
    images |= {f"holes {seed}": phantoms.perforated(256, seed) for seed in range(2)}
    images["body"] = phantoms.ellipses(256, 100) / 2
    images["plate"] = phantoms.polygon(256, 100, corners=4, aspect=0.25)
    scans = {name: phantoms.simulated_scan(2.6 * image) for name, image in images.items()}
    return {
        name: replace(s, sinogram=s.sinogram - 0.06 * s.sinogram**2) for name, s in scans.items()
    }
