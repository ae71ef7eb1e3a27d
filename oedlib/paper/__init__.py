"""What only the notebooks need: the paper's set-ups, phantoms, Monte Carlo trials and claims."""

from .problems import Problem, problem, region_of, settings_of

__all__ = ["Problem", "problem", "region_of", "settings_of"]
