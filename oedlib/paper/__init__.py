"""What a notebook needs to be a study: a `Report`, and Monte Carlo `studies`."""

from .report import Report

__all__ = ["Report"]
