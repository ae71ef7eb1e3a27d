"""The picture of a replay."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ...display.plots import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, image, literal, regions
from ..planning.comparison import Replay

# Each strategy's label, colour and marker.
_STRATEGIES = {
    "gaussian": ("Gaussian design", BLUE, "o"),
    "edge": ("edge-promoting design", RED, "s"),
    "oriented": ("learnt directions", "#332288", "*"),
    "materials": ("materials design", "k", "P"),
    "exchange": ("exchange design", SKY, "h"),
    "whole-views": ("whole views", "#8C564B", "<"),
    "whole-turn": ("whole turn", "#6A3D9A", ">"),
    "equiangular": ("equiangular", GREEN, "^"),
    "collimated": ("collimated", PINK, "v"),
    "golden": ("golden angle", ORANGE, "D"),
    "random": ("random", GREY, "x"),
}


def replay_figure(
    figure: Figure, result: Replay, title: str = "", shown: Sequence[str] | None = None
) -> None:
    """Fill a figure with a replay's reconstructions and its errors against dose."""
    names = list(result.curves)[:4] if shown is None else list(shown)
    unit = result.scan.unit
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[1, 1.25]).flat
    axes = top.subplots(1, len(names) + 1, sharey=True)
    limits = {"vmin": 0, "vmax": np.percentile(result.reference, 99.8), "cmap": "gray"}
    drawn = image(axes[0], result.grid, result.reference, "reference", unit, **limits)
    regions(axes[0], result.scan.scanner(result.grid), result.roi)
    for ax, name in zip(axes[1:], names, strict=True):
        curve = result.curves[name]
        label = f"{_STRATEGIES[name][0]}\n{result.binned_readings * curve.dose[0, -1]:.0f} readings"
        image(ax, result.grid, curve.images[-1], label, unit, **limits)
        ax.label_outer()
    top.colorbar(drawn, ax=axes, label=f"attenuation (1/{unit})", shrink=0.75)
    panels = bottom.subplots(1, 2)
    for ax, field, label in zip(
        panels, ("error", "unseen_error"), ("against the reference", "on unseen views"), strict=True
    ):
        for name, curve in result.curves.items():
            text, colour, marker = _STRATEGIES[name]
            scores = getattr(curve, field)
            dose = result.binned_readings * curve.dose.mean(0)
            ax.plot(dose, scores.mean(0), color=colour, marker=marker, label=text)
            ax.fill_between(
                dose, scores.min(0), scores.max(0), color=colour, alpha=0.15, linewidth=0
            )
        ax.set(xlabel="dose (detector readings)", ylabel=f"relative error {label}", ylim=(0, None))
    keys = panels[1].lines
    note = "bands: range over repeats"
    figure.legend(handles=keys, title=note, loc="outside lower center", ncols=min(len(keys), 6))
    figure.suptitle(literal(title or result.scan.name))
