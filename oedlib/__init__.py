"""Where should the next X-ray projection be taken? Bayesian experimental design for CT."""

from ._memory import memory_budget
from ._replay import replay
from .baselines import baseline
from .design import Design
from .edges import EdgePromoting
from .experiment import Experiment
from .grid import Grid
from .kernels import Matern, SquaredExponential
from .noise import PhotonNoise
from .planning import evaluate, plan, projections_needed
from .priors import Covariance
from .regions import departure_roi
from .scan import Scan, load_scan
from .scanners import Beam, FanBeam, ParallelBeam

__version__ = "0.1.0"
__all__ = [
    "Beam",
    "Covariance",
    "Design",
    "EdgePromoting",
    "Experiment",
    "FanBeam",
    "Grid",
    "Matern",
    "ParallelBeam",
    "PhotonNoise",
    "Scan",
    "SquaredExponential",
    "baseline",
    "departure_roi",
    "evaluate",
    "load_scan",
    "memory_budget",
    "plan",
    "projections_needed",
    "replay",
]
