"""Examine some views: find the mounting, then take out the strongest change until none is left."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, stats

from ...geometry.angles import apart
from ...support import tuned
from ...support.checks import Array, Mask
from ...support.progress import bar
from ..scan import Scan
from .changes import Change, Shadows, fit_change, likeliest
from .difference import Calibration, Difference, NoiseCurve, Prediction, grain_of, predict
from .evidence import Evidence, Sieve
from .mounting import find_mountings, in_shadow, refine
from .part import Part
from .reference import Mounting, Rays, Reference, frames_of

MOST_CHANGES = 12  # with more, few views cannot tell changes from the crossings of their streaks
_SAME_SPREAD = 0.93  # a spread that falls by less is not worth weighing the evidence again
_RIVAL = 0.4  # of the highest score, from which another shape may be the real change behind it
_FEW_TWINS = 4  # turns. More are not worth examining one by one, unless the best shows a change.
_LARGEST_GAIN = 1.5  # a spectrum does not change the attenuation by more; a material does
_LARGEST_TILT = 1.0  # degrees, from which a part counts as tilted
_CLIMB_AS_TILT = 1 / 8  # of the error in a cone's climb, which a fit may take for a tilt
_SHAPE_REACH = 5  # pixels around a change's shadow, within which its real rim may lie
_PEAK_REACH = 1.5  # of a peak's shadow to each side, which is left out of the scatter
_LEAST_CLEAR = 1 / 10  # of the readings, which must be left to measure that scatter
_MOST_CHANGED = 0.15  # of the matter; more is no flaw, but another design


@dataclass(frozen=True, eq=False)
class Look:
    """What some views show of a part in one mounting, once some changes are taken out."""

    mounting: Mounting
    calibration: Calibration
    prediction: Prediction
    difference: Difference
    evidence: Evidence

    @property
    def shadow(self) -> Mask:
        """The readings that count, and whose rays cross the part."""
        return in_shadow(self.prediction.values, ~np.isnan(self.difference.values))


@dataclass(frozen=True, eq=False)
class Findings:
    """The outcome of an examination.

    Attributes:
        look: The views, with the changes taken out.
        changes: The most certain first. There are none if the match is poor.
        rivals: Other mountings that explain the views as well.
        mismatch: Why the views are not of this part, mounted upright; or nothing.
    """

    look: Look
    changes: list[Change]
    rivals: list[Mounting]
    mismatch: str


class Examiner:
    """All that depends on the reference alone, and the rule by which views are judged.

    Attributes:
        play: How far a sound part's edges may stray.
        inner: Which of the part's searched places lie in its matter, and clear of the rim.
        threshold: The score from which a change is reported.
    """

    def __init__(self, reference: Reference, play: float | None, false_alarms: float) -> None:
        self.reference = reference
        self.part = Part(reference)
        self.sieve = Sieve(reference, self.part)
        self.noise = NoiseCurve.of(reference)
        self._grain = grain_of(reference, self.noise)
        self.play = tuned.PLAY * reference.pixel if play is None else play
        self.inner = self.part.depth >= self.part.rim(self.play)
        grid = self.part.grid
        blobs = self.part.points.shape[1] * (grid.pixel_size / self.sieve.diameters[0]) ** grid.ndim
        self.threshold = float(stats.norm.isf(false_alarms / (2 * tuned.SEARCHES * blobs)))

    def predict(self, rays: Rays, mounting: Mounting) -> Prediction:
        """The views of the unchanged part."""
        return predict(self.reference, rays, mounting, self.part.radius)

    def shared(self, view: Difference, angle: float, angles: Array, is_lit: Mask) -> Difference:
        """One view, trusted less where the others repeat its errors. Those are lit in `is_lit`.

        Views at one angle share the reference's noise. Views some degrees apart still share what
        a stray edge does to them.
        """
        repeats = is_lit[apart(angle, angles, 360) < self.reference.step / 2].sum(axis=0)
        nearby = is_lit[apart(angle, angles) < tuned.SAME_EDGE].sum(axis=0)
        noise = view.noise * np.sqrt((1 + np.maximum(repeats, 1)) / 2)
        return view._replace(noise=noise, doubts=view.doubts * np.sqrt(np.maximum(nearby, 1)))

    def _cast(self, scan: Scan, mounting: Mounting, changes: list[Change]) -> Array:
        """What some changes add to a scan's readings."""
        shadows = Shadows(self.reference, Rays.of(scan), mounting)
        return np.sum([shadows.of(one) for one in changes], axis=0)

    def look(self, scan: Scan, mounting: Mounting, changes: list[Change]) -> Look:
        """Weigh the evidence in a scan's views, without some changes that are known."""
        rays = Rays.of(scan)
        readings = frames_of(scan)
        if changes:
            known = self._cast(scan, mounting, changes)
            readings = readings - known
            mounting = refine(self.reference, rays, readings, mounting, 3).mounting
        prediction = self.predict(rays, mounting)
        is_lit = np.isfinite(readings + prediction.values)
        if not in_shadow(prediction.values, is_lit).any():
            raise ValueError("scan has no reading that the reference predicts; check its angles.")
        calibration = Calibration.fitted(readings, prediction, self.noise, self.play)
        difference = calibration.difference(readings, prediction)

        unsure = difference
        if changes:  # no real flaw is an exact ellipse, so what it leaves must raise no ghosts
            near = ndimage.maximum_filter(np.abs(known), (1, _SHAPE_REACH, _SHAPE_REACH))
            unsure = difference._replace(noise=np.hypot(difference.noise, tuned.SHAPE_ERROR * near))
        angles = rays.angles.ravel()
        views = [
            self.shared(unsure.view(i), at, angles, is_lit) for i, at in enumerate(angles.tolist())
        ]
        sums = np.array([self.sieve.sums(view) for view in views], dtype=np.float32)
        evidence = self._weighed(rays, mounting, sums, in_shadow(prediction.values, is_lit))
        return Look(mounting, calibration, prediction, difference, evidence)

    def _weighed(self, rays: Rays, mounting: Mounting, sums: Array, is_counted: Mask) -> Evidence:
        """The evidence of some views' sums, measured against the scatter of their scores."""

        def gathered(spreads: Array) -> Evidence:
            evidence = Evidence(self.sieve, rays, mounting, spreads)
            angles = bar(rays.angles.ravel().tolist(), "comparing")
            for angle, view in zip(angles, sums, strict=True):
                evidence.add(angle, view)
            return evidence

        evidence = gathered(self.sieve.spreads(sums, is_counted))
        # A change that fills much of the beams would pass for scatter, and so hide itself.
        peak = evidence.peak()
        shadows = Shadows(self.reference, rays, mounting)
        is_clear = is_counted.copy()
        for view, angle in enumerate(shadows.angles):
            reach = _PEAK_REACH * peak.shape.shadow(angle - mounting.turn)
            is_clear[view][shadows.near(view, peak.position, reach)] = False
        spreads = self.sieve.spreads(sums, is_clear)
        is_hiding = (spreads < _SAME_SPREAD * evidence.spreads).any()
        has_enough = is_clear.sum() > _LEAST_CLEAR * is_counted.sum()
        return gathered(spreads) if is_hiding and has_enough else evidence

    def _unexplained(self, look: Look) -> float:
        """The share of the readings through the part that are far from their prediction."""
        grainy = look.difference._replace(noise=look.difference.noise * np.sqrt(self._grain))
        sizes = np.abs(grainy.values / grainy.deviation)
        return float(np.mean(sizes[look.shadow] > tuned.FAR_OFF))

    def _is_tilted(self, look: Look) -> bool:
        # Lines of a cone that were recorded only from their far end climb the other way, which
        # passes for a slight tilt.
        climbs = self.reference.climb_error(look.evidence.rays, look.mounting)
        limit = _LARGEST_TILT + _CLIMB_AS_TILT * np.degrees(climbs.mean())
        tilt = look.mounting.tilt
        return tilt > limit and np.radians(tilt) * self.part.radius > self.play

    def _mismatch(self, look: Look, changes: list[Change]) -> str:
        """Why the views cannot be those of this part with a few flaws, if so."""
        unit = self.reference.scan.unit
        part = self.part
        allowed = max(2 * self.play, self.reference.pixel / 2)
        gain = look.calibration.gain(look.prediction.values[~np.isnan(look.difference.values)])
        if (share := self._unexplained(look)) > tuned.UNEXPLAINED:
            return f"{share:.0%} of the readings through the part are far from their prediction"
        if self._is_tilted(look):
            return f"the part is tilted by about {look.mounting.tilt:.1f}°"
        if look.calibration.play > allowed:
            return f"edges all over the part stray by {look.calibration.play:.2g} {unit} or more"
        if (rough := np.median(look.evidence.spreads) / self._grain) > tuned.ROUGH:
            return f"the differences scatter {rough:.1f} times as much as noise, all over the part"
        if not 1 / _LARGEST_GAIN < gain < _LARGEST_GAIN:
            return f"the part attenuates {gain:.2g} times as much as the reference"
        if len(changes) > MOST_CHANGES:
            return f"it differs in over {MOST_CHANGES} places"
        matter = part.image[part.solid].sum() * part.grid.pixel_measure
        changed = sum(abs(one.contrast) * one.measure for one in changes)
        if (share := changed / matter) > _MOST_CHANGED:
            return f"{share:.0%} of the matter would have to have changed"
        return ""

    def _best_look(self, scan: Scan) -> tuple[Look, list[Mounting]]:
        """The look in the best mounting, and the twin turns that leave no more of a change."""
        mountings = find_mountings(self.reference, scan)
        best = self.look(scan, mountings[0], [])
        scores = {mountings[0]: best.evidence.peak().score}
        for rival in mountings[1:]:
            is_round = len(mountings) > _FEW_TWINS and scores[best.mounting] < self.threshold
            if is_round or self._mismatch(best, []):
                break
            other = self.look(scan, rival, [])
            scores[rival] = other.evidence.peak().score
            if scores[rival] < tuned.CLEARER * scores[best.mounting]:
                best = other
        limit = max(self.threshold, scores[best.mounting] / tuned.CLEARER)
        twins = [one for one in mountings if one != best.mounting and scores.get(one, 0) <= limit]
        return best, twins

    def _strongest(self, scan: Scan, look: Look) -> list[Change]:
        """The change behind the highest score, if that is certain."""
        peaks = look.evidence.peaks()
        score = max(peak.score for peak in peaks)
        if score < self.threshold:
            return []
        shadows = Shadows(self.reference, Rays.of(scan), look.mounting)
        rivals = [peak for peak in peaks if peak.score >= _RIVAL * min(score, 2 * self.threshold)]
        peak = likeliest(shadows, look.difference, rivals)
        return [fit_change(shadows, look.difference, peak._replace(score=score))]

    def _refitted(self, scan: Scan, mounting: Mounting, changes: list[Change]) -> list[Change]:
        """Each change found again with the others taken out, so that their ghosts drop out."""
        kept = list[Change]()
        waiting = list(changes)
        while waiting:
            waiting.pop(0)
            kept += self._strongest(scan, self.look(scan, mounting, kept + waiting))
        return kept

    def examine(self, scan: Scan) -> Findings:
        """All that a scan's views say of the part."""
        look, rivals = self._best_look(scan)
        changes: list[Change] = []
        is_hopeless = self._unexplained(look) > 2 * tuned.UNEXPLAINED or self._is_tilted(look)
        while not is_hopeless and len(changes) <= MOST_CHANGES:
            if not (strongest := self._strongest(scan, look)):
                break
            changes += strongest
            look = self.look(scan, look.mounting, changes)
        if 1 < len(changes) <= MOST_CHANGES:
            changes = self._refitted(scan, look.mounting, changes)
            look = self.look(scan, look.mounting, changes)
        if mismatch := self._mismatch(look, changes):
            return Findings(look, [], [], mismatch)
        if changes and rivals:  # a large change blurs the difference between turns
            mended = frames_of(scan) - self._cast(scan, look.mounting, changes)
            sound = replace(scan, sinogram=mended.reshape(scan.sinogram.shape))
            rivals = rivals if len(find_mountings(self.reference, sound)) > 1 else []
        return Findings(look, sorted(changes, key=lambda one: -one.score), rivals, "")
