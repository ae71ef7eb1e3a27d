"""What only the notebooks need: the paper's set-ups, phantoms, Monte Carlo trials and claims."""

from .problems import Problem, problem, region_of, settings_of
from .report import Report

__all__ = ["Problem", "Report", "problem", "region_of", "settings_of"]
