"""Where should the next X-ray projection be taken? Bayesian experimental design for CT."""

from ._released import old_attribute as __getattr__  # noqa: F401
from .design.baselines import baseline
from .design.experiment import Experiment
from .design.exposure.allocation import allocate
from .design.exposure.result import Allocation
from .design.planning import evaluate, plan, projections_needed
from .design.regions import departure_roi
from .design.result import Design
from .design.simple import simple_designs
from .geometry import orbits
from .geometry.cone import ConeBeam, Pose
from .geometry.grid import Grid
from .geometry.noise import PhotonNoise
from .geometry.scanners import Beam, FanBeam, ParallelBeam
from .priors.base import Covariance
from .priors.edges import EdgePromoting
from .priors.kernels import Matern, SquaredExponential
from .priors.materials import Materials
from .scans.loading import load_scan
from .scans.protocol import Protocol, plan_scan
from .scans.replay import replay
from .scans.scan import Scan
from .support.memory import memory_budget

__version__ = "0.2.0"
__all__ = [
    "Allocation",
    "Beam",
    "ConeBeam",
    "Covariance",
    "Design",
    "EdgePromoting",
    "Experiment",
    "FanBeam",
    "Grid",
    "Materials",
    "Matern",
    "ParallelBeam",
    "PhotonNoise",
    "Pose",
    "Protocol",
    "Scan",
    "SquaredExponential",
    "allocate",
    "baseline",
    "departure_roi",
    "evaluate",
    "load_scan",
    "memory_budget",
    "orbits",
    "plan",
    "plan_scan",
    "projections_needed",
    "replay",
    "simple_designs",
]
