from . import formulas
from .design.experiment import Experiment
from .design.exposure.allocation import allocate
from .design.exposure.result import Allocation
from .design.planning import evaluate, plan, projections_needed
from .design.protocols import baseline
from .design.real_error import real_error
from .design.regions import departure_roi
from .design.result import Design
from .design.simple import simple_designs
from .geometry import orbits
from .geometry.candidates import Candidates
from .geometry.cone import ConeBeam, Pose
from .geometry.grid import Grid
from .geometry.noise import PhotonNoise
from .geometry.scanners import Beam, FanBeam, ParallelBeam
from .learning.edges import EdgePromoting
from .learning.materials import Materials
from .learning.oriented import Oriented
from .priors.kernels import Matern, SquaredExponential
from .priors.own import Covariance
from .scans.loading import load_scan
from .scans.planning.planner import plan_scan
from .scans.planning.protocol import Protocol
from .scans.planning.replay import replay
from .scans.reconstruction import Reconstruction, reconstruct
from .scans.rescan.comparison import Comparison, compare
from .scans.rescan.driver import Rescan
from .scans.scan import Scan
from .support.memory import memory_budget

__version__: str
__all__ = [
    "Allocation",
    "Beam",
    "Candidates",
    "Comparison",
    "ConeBeam",
    "Covariance",
    "Design",
    "EdgePromoting",
    "Experiment",
    "FanBeam",
    "Grid",
    "Materials",
    "Matern",
    "Oriented",
    "ParallelBeam",
    "PhotonNoise",
    "Pose",
    "Protocol",
    "Reconstruction",
    "Rescan",
    "Scan",
    "SquaredExponential",
    "allocate",
    "baseline",
    "compare",
    "departure_roi",
    "evaluate",
    "formulas",
    "load_scan",
    "memory_budget",
    "orbits",
    "plan",
    "plan_scan",
    "projections_needed",
    "real_error",
    "reconstruct",
    "replay",
    "simple_designs",
]
