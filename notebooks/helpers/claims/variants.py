"""Tests 1.1 and 1.2 under other answers to what the paper leaves open: detectors and angles."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oedlib.design.planning import evaluate, plan
from oedlib.design.protocols import baseline
from oedlib.design.result import Design
from oedlib.geometry.scanners import Scanner

from .. import angles
from ..problems import Problem
from ..trials import shared_positions
from .sampled import Sampled, sampled

# A name, with the rays that a detector averages, and the candidate angles if they are others.
SET_UPS = {
    "wide detectors": (8, None),
    "wide and off-axis": (16, np.linspace(-89.1, 89.1, 100)),
}
_RANDOM_DESIGNS = 20  # the fewest that give a usable standard error


class Outcome(NamedTuple):
    """The A- and D-optimal designs, the expected error of random ones, and the worst matrix."""

    designs: Mapping[str, Design]
    random: Sampled
    condition: float

    def error(self, criterion: str) -> float:
        """A design's last expected error."""
        return float(self.designs[criterion].expected_error[-1])


def largest_condition(scanner: Scanner) -> float:
    """The largest condition number of any candidate's projection matrix."""
    positions, beams = shared_positions(scanner)
    largest = 0.0
    for angle in scanner.angles:
        rays = scanner.rays(angle, positions).matrix
        gram = (rays @ rays.T).toarray()  # its eigenvalues are the squared singular values
        squares = np.linalg.eigvalsh(gram[beams[:, :, None], beams[:, None, :]])
        largest = max(largest, np.sqrt(squares[:, -1] / squares[:, 0]).max())
    return float(largest)


def outcomes(problem: Problem, projections: int, seed: int = 0) -> dict[str, Outcome]:
    """Plan again in each of the `SET_UPS`. Random beams are aimed at the ROI."""
    scanner, prior, roi = problem
    found = {}
    for name, (rays, others) in SET_UPS.items():
        candidates = scanner.angles if others is None else others
        wide = replace(scanner, rays_per_detector=rays, angles=candidates)
        designs = {criterion: plan(wide, prior, projections, criterion, roi) for criterion in "AD"}
        errors = []
        for draw in range(_RANDOM_DESIGNS):
            beams = baseline(wide, "covering", projections, roi=roi, seed=[seed, draw])
            errors.append(evaluate(wide, prior, *beams, roi).expected_error[-1])
        found[name] = Outcome(designs, sampled(np.mean, np.array(errors)), largest_condition(wide))
    return found


def table(found: Mapping[str, Outcome]) -> str:
    """The expected errors, and how far each of the D-optimal beams 2 to 6 turns."""
    lines = [f"{'set-up':<19}{'A':>6}{'D':>7}{'random':>15}   turns of D (°)"]
    for name, one in found.items():
        turns = " ".join(f"{turn:.1f}" for turn in angles.turns(one.designs["D"].angles[:6]))
        errors = f"{one.error('A'):6.3f} {one.error('D'):6.3f}  {one.random:.3f}"
        lines.append(f"{name:<19}{errors}   {turns}")
    return "\n".join(lines)
