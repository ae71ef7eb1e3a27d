"""Draw docs/geometry.png, with the rays that the library's own scanners give."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Arc, Rectangle

import oedlib as oed
from oedlib.display import plots

ANGLE = 30
OFFSET = 0.3
WIDTH = 0.4
ALONG = np.array([np.cos(np.radians(ANGLE)), np.sin(np.radians(ANGLE))])  # the detector
FORWARD = np.array([-ALONG[1], ALONG[0]])  # from the source to the detector
CENTRE = np.array([0.5, 0.5])
SOURCE = 1.0
DETECTOR = 0.8


def measure(ax, start, end, label, shift):
    """A double arrow between two points, with its label moved off it."""
    ax.annotate("", start, end, arrowprops={"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0})
    ax.text(*(start + end) / 2 + shift, label, ha="center", va="center", rotation=ANGLE)


def draw(ax, scanner):
    ax.add_patch(Rectangle((0, 0), 1, 1, facecolor="0.94", edgecolor="0.5"))
    middle = CENTRE + DETECTOR * FORWARD
    source = CENTRE - SOURCE * FORWARD
    ends = middle + scanner.positions(OFFSET)[:, None] * ALONG
    is_fan = isinstance(scanner, oed.FanBeam)
    for end in ends:
        start = source if is_fan else end - 1.6 * FORWARD
        ax.plot(*np.transpose([start, end]), color=plots.RED, linewidth=1)
    ax.plot(*ends.T, "s", color=plots.BLUE, markersize=4)
    ax.plot(*np.transpose([source, middle]), "--", color="0.3", linewidth=1)
    ax.plot(*np.transpose([CENTRE, CENTRE + (0, 0.45)]), ":", color="0.3", linewidth=1)
    ax.add_patch(Arc(CENTRE, 0.6, 0.6, theta1=90, theta2=90 + ANGLE))
    ax.text(0.37, 0.84, r"$\theta$", size=12)
    ax.plot(*CENTRE, "k+")
    near = 0.08 * FORWARD
    far = 0.24 * FORWARD
    measure(ax, middle + near, middle + OFFSET * ALONG + near, "offset", 0.06 * FORWARD)
    measure(ax, ends[0] + far, ends[-1] + far, "width", 0.06 * FORWARD)
    if is_fan:
        ax.plot(*source, "o", color=plots.RED)
        ax.annotate("source", source, (8, -3), textcoords="offset points")
    ax.set(xlim=(-0.25, 1.45), ylim=(-0.45, 1.8), aspect=1, xticks=[0, 1], yticks=[0, 1])
    ax.set(xlabel="$x_1$", ylabel="$x_2$", title="fan beam" if is_fan else "parallel beam")


if __name__ == "__main__":
    plots.use_style()
    grid = oed.Grid(10)
    distances = {"source_origin": SOURCE, "source_detector": SOURCE + DETECTOR}
    figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 4.6))
    draw(left, oed.ParallelBeam(grid, 5, WIDTH))
    draw(right, oed.FanBeam(grid, 5, WIDTH, **distances))
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=100, metadata={"Software": None})
