"""Which places are still in doubt, and which beam settles most of that for its dose.

A void of the wanted size is expected to score A at a place, where the views so far score z. The
log likelihood ratio of that void against none is  A z − A² / 2.  A real void takes this ratio below
log β with a chance of at most β, however the beams are chosen and however often it is read.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from ...geometry.angles import apart
from ...support import tuned
from ...support.checks import Array, Index, Mask
from .changes import Change
from .difference import Difference
from .examination import Examiner, Look
from .reference import Rays

RULED_OUT = float(np.log(0.1))  # so at least nine voids in ten are found
_MOST_ANGLES = {2: 360, 3: 72}  # that are offered, for a slice and for a volume
_ANGLES_A_ROUND = {2: 60, 3: 24}  # of those, which are weighed for one beam
_MOST_PLACES = 3000  # that stand for all those in doubt
_WIDER = 1.5  # from one width of beam to the next
_CERTAIN = 30  # a log likelihood ratio beyond all doubt, whose odds can still be added up
_TIE = 1e-6  # the share within which two beams gain the same, in single precision


class Aim(NamedTuple):
    """A beam, by the reference's own angle and a run of its columns."""

    angle: float
    first: int
    columns: int


def void_ratios(look: Look, void: float) -> Array:
    """The log likelihood ratio of a void of a diameter, at each searched place."""
    evidence = look.evidence
    expected = evidence.void_scores(void)
    return -expected * evidence.scores(evidence.sieve.nearest(void)) - expected**2 / 2


def _sampled(ratios: Array, is_in_doubt: Mask, blobs_a_place: float) -> tuple[Index, Array]:
    """Some places in doubt, and how much each matters.

    Every one must be settled before a part is cleared. A likely one matters more, since
    confirming it ends the run.
    """
    places = np.flatnonzero(is_in_doubt)
    odds = np.exp(ratios[places].clip(max=_CERTAIN).astype(float)) * blobs_a_place
    chances = odds / (len(ratios) * blobs_a_place + odds.sum())
    worth = np.cumsum(1 / len(places) + tuned.SUSPICION * chances)
    even = (np.arange(_MOST_PLACES) + 0.5) / _MOST_PLACES * worth[-1]
    chosen, counts = np.unique(np.searchsorted(worth, even), return_counts=True)
    return places[chosen], counts / _MOST_PLACES


def _from_recent(angles: Array, taken: Array) -> Array:
    """The turn from each angle to the nearest of the latest beams."""
    return apart(angles, taken[-tuned.RECENT_BEAMS :]).min(axis=1)


class Aimer:
    """Chooses beams among the reference's angles, for a part whose mounting is known."""

    def __init__(self, examiner: Examiner, look: Look, void: float, narrowest: int) -> None:
        self.examiner = examiner
        self.look = look
        self.void = void
        scan = examiner.reference.scan
        recorded = np.unique(scan.angles)
        most = min(_MOST_ANGLES[scan.sinogram.ndim], len(recorded))
        self.angles = recorded[np.arange(most) * len(recorded) // most]
        self.columns = len(scan.positions)
        steps = np.arange(np.log(self.columns / narrowest) / np.log(_WIDER))
        narrow = np.rint(narrowest * _WIDER**steps)
        self.widths = np.unique([*narrow, self.columns]).astype(int)
        self._information: dict[float, Array] = {}

    def _information_of(self, angle: float) -> Array:
        """What each reading of a whole view would tell about a void in front of it."""
        if angle not in self._information:
            examiner = self.examiner
            look = self.look
            prediction = examiner.predict(self._rays(angle), look.mounting)
            expected: Difference = look.calibration.difference(prediction.values, prediction)
            size = examiner.sieve.nearest(self.void)
            ((_, information),) = examiner.sieve.sums(expected.view(0), [size])
            self._information[angle] = information.ravel() / look.evidence.spreads[size] ** 2
        return self._information[angle]

    def _rays(self, angle: float) -> Rays:
        return Rays.of(self.examiner.reference.scan, np.array([angle]))

    def _offered(self, taken: Array) -> Array:
        """Some angles from all round. They move on each round, and none is taken twice soon."""
        is_fresh = ~np.isin(self.angles, taken[-len(self.angles) // 2 :])
        stride = ceil(len(self.angles) / _ANGLES_A_ROUND[self.examiner.part.grid.ndim])
        fresh = self.angles[is_fresh] if is_fresh.any() else self.angles
        return fresh[len(taken) % min(stride, len(fresh)) :: stride]

    def _gains(
        self, angle: float, points: Array, masses: Array, needs: Array, worth: Array
    ) -> Array:
        """How much doubt a view would settle behind each of its columns."""
        examiner = self.examiner
        rays = self._rays(angle)
        mounting = self.look.mounting
        turned = float(rays.angles.item())
        matrix = examiner.sieve.readings_of(points, rays, turned, mounting)
        # The view adds mass² × information to A², of which a place can use only what it needs.
        added = masses**2 * (matrix @ self._information_of(angle))
        settled = 1 - np.exp(-added / needs)
        by_reading = matrix.T @ (worth * settled)
        return by_reading.reshape(-1, self.columns).sum(axis=0)

    def through(self, change: Change, taken: Array, spare: int) -> Aim | None:
        """A beam through a change, from the direction that the latest beams lack most."""
        reference = self.examiner.reference
        angles = self._offered(taken)
        angle = float(angles[_from_recent(angles, taken).argmax()])
        wanted = min(tuned.LEVEL_WINDOW * change.size / reference.pixel, self.columns)
        width = int(self.widths[self.widths >= wanted][0])
        turned = reference.scan.sense * angle
        _, across = reference.project(np.array(change.position), turned, self.look.mounting)
        first = round(reference.scan.centre + float(across) / reference.pitch - (width - 1) / 2)
        first = int(np.clip(first, 0, self.columns - width))
        return Aim(angle, first, width) if width <= spare else None

    def best(self, ratios: Array, is_in_doubt: Mask, taken: Array, spare: int) -> Aim | None:
        """The widest beam that is nearly the best for its dose; None if none is affordable."""
        widths = self.widths[self.widths <= spare]
        if not len(widths):
            return None
        part = self.examiner.part
        pixel = self.examiner.reference.pixel
        blobs_a_place = min(part.grid.pixel_size / self.void, 1) ** part.grid.ndim
        places, worth = _sampled(ratios, is_in_doubt, blobs_a_place)
        masses = self.look.evidence.void_masses(self.void)[places]
        # The ratio falls by half of A² on average. A likely void needs as much to be confirmed.
        needs = 2 * np.clip(ratios[places] - RULED_OUT, 1, tuned.MOST_NEEDED)

        angles = self._offered(taken)
        points = part.points[:, places]
        gains = np.array([self._gains(angle, points, masses, needs, worth) for angle in angles])
        # Views from one direction cannot tell where along their rays a change lies.
        nearest = _from_recent(angles, taken)
        gains *= 1 - tuned.SAME_DIRECTION * np.exp(-nearest / tuned.SAME_EDGE)[:, None]
        running = np.pad(np.cumsum(gains, axis=1), [(0, 0), (1, 0)])

        aims = []
        rates = []
        for width in widths:
            # A void at a beam's very edge has no level beside it to stand out from.
            edge = 0 if width == self.columns else min(round(self.void / pixel), (width - 1) // 4)
            firsts = np.arange(self.columns - width + 1)
            inside = running[:, firsts + width - edge] - running[:, firsts + edge]
            is_best = inside >= inside.max() * (1 - _TIE)
            row = is_best.any(axis=1).argmax()
            tied = np.flatnonzero(is_best[row])
            aims.append(Aim(float(angles[row]), int(tied[len(tied) // 2]), int(width)))
            rates.append(inside.max() / width)
        is_good = np.greater_equal(rates, tuned.WIDE_ENOUGH * max(rates))
        return aims[np.flatnonzero(is_good)[-1]]
