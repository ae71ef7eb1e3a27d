"""The claims of Tests 1.1, 1.2 and 1.3.

A design's error is its exact expectation. `random` has that of many random sequences, as a table of
(projections, sequences). Each limit is stated in words beside its use, as the gallery's rule.
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from oedlib import (
    Beam,
    Design,
    Experiment,
    ParallelBeam,
    SquaredExponential,
    baseline,
    evaluate,
    plan,
)
from oedlib.paper import Report
from oedlib.support.checks import Array, Mask

from .. import angles
from ..problems import Problem, is_as_published
from ..problems import problem as set_up
from .beams import largest_condition, share_in_beam
from .sampled import Verdict, sampled

Designs: TypeAlias = Mapping[str, Design]

_CENTRAL = 0.75  # of the farthest that a new angle can lie from the earlier ones: near the middle


def _is_published(test: str, problem: Problem, designs: Designs) -> bool:
    return is_as_published(test, problem) and all(len(one) == 10 for one in designs.values())


def _last(designs: Designs) -> dict[str, float]:
    return {name: float(one.expected_error[-1]) for name, one in designs.items()}


def _widest_gap(designs: Iterable[Design], count: int) -> float:
    """The widest gap between the first angles of any of some designs, in even steps."""
    return max(angles.gaps(one.angles[:count]).max() for one in designs) * count / 180


def _centrality(designs: Designs) -> Array:
    return np.concatenate([angles.centrality(one.angles) for one in designs.values()])


def _condition(report: Report) -> None:
    scanners = {f"Test {test}": set_up(test).scanner for test in ("1.1", "1.2", "3")}
    scanners["the coarse grid"] = set_up("1.2", pixels=25, detectors=6).scanner
    largest = {name: largest_condition(scanner) for name, scanner in scanners.items()}
    report.claim(
        "No projection matrix, in any test, has a condition number above 2",
        "at most 2",
        ", ".join(f"{name}: {value:.2f}" for name, value in largest.items()),
        "at most 2 for every candidate; partly if that is the value to two digits",
        max(largest.values()) <= 2,
        max(largest.values()) < 2.05,
    )
    report.remark("Tests 1.3 and 2 have rows of Test 1.2's matrices, which can only lower it.")


def _spread_of_angles(report: Report, designs: Designs) -> None:
    widest = _widest_gap(designs.values(), 10)
    report.claim(
        "A- and D-optimal angles are spread fairly evenly",
        "fairly even",
        f"the widest gap is {widest:.2f} even steps",
        "no gap above 2 even steps, the most that halving gaps can leave",
        widest <= 2,
    )
    central = _centrality(designs)
    report.claim(
        "Each new angle falls near the middle of the widest gap",
        "in every round",
        f"in {np.sum(central >= _CENTRAL)} of {len(central)} rounds (worst {central.min():.2f})",
        f"at least {_CENTRAL} as far from earlier angles as that middle is: always, or partly in "
        "most",
        (central >= _CENTRAL).all(),
        (central >= _CENTRAL).mean() > 0.5,
    )
    rounds = sorted({int(place % 9) + 2 for place in np.flatnonzero(central < _CENTRAL)})
    if rounds:
        report.remark(
            f"It holds in most rounds, but not in {' and '.join(map(str, rounds))}. Past about 25° "
            "from earlier views the gain is nearly level, so the square's shape decides."
        )


def sanity_check(
    report: Report,
    scanner: ParallelBeam,
    prior: SquaredExponential,
    designs: Designs,
    scores: Mapping[str, Array],
    random: Array,
) -> None:
    """Test 1.1. `scores` holds each criterion's score as (rounds, angles)."""
    report.forget_claims()
    if not _is_published("1.1", Problem(scanner, prior, ~scanner.obstruction), designs):
        return
    _spread_of_angles(report, {name: designs[name] for name in "AD"})
    later = np.vstack([-scores["A"][2:], scores["D"][2:]])
    is_peak = (later > np.roll(later, 1, axis=1)) & (later > np.roll(later, -1, axis=1))
    fewest = is_peak.sum(axis=1).min()
    report.claim(
        "The criteria have several local optima after two projections",
        "several",
        f"at least {fewest} in every later round",
        "more than one in every later round, for both criteria",
        fewest > 1,
    )
    apart = np.abs(designs["D"].expected_error / designs["A"].expected_error - 1).max()
    report.claim(
        "A- and D-optimal designs are alike, and do equally well",
        "equal on average",
        f"the expected errors are at most {apart:.1%} apart",
        "within 2% in every round",
        apart < 0.02,
    )
    last = _last(designs)
    lead = sampled(lambda x: (x.mean() - max(last["A"], last["D"])) / x.std(), random[-1])
    report.claim(
        "Optimal angles clearly beat random ones",
        "clearly lower error",
        f"by {lead:.1f} standard deviations of the random sequences",
        "both lie over one standard deviation below the random mean in the last round",
        *lead.above(1),
    )
    report.remark(f"Even views change A's error by {last['even'] / last['A'] - 1:+.1%}.")
    _condition(report)


def _disk_beams(report: Report, problem: Problem, designs: Designs) -> None:
    covered = {
        name: min(share_in_beam(problem.scanner, problem.roi, beam) for beam in list(one)[:6])
        for name, one in designs.items()
    }
    widest = _widest_gap([designs["A"]], 6)
    report.claim(
        "The first six A-optimal beams cover the ROI, from fairly even angles",
        "roughly covering, fairly even",
        f"each covers at least {covered['A']:.0%}; the widest gap is {widest:.2f} even steps",
        "each covers 90% of the ROI's pixels, and no gap is above 2 even steps",
        covered["A"] >= 0.9 and widest <= 2,
        covered["A"] >= 0.9 or widest <= 2,
    )
    turns = angles.turns(designs["D"].angles[:6])
    small = (turns >= 5) & (turns <= 15)
    report.claim(
        "D-optimal beams cover the ROI, and turn about 10° from an earlier one",
        "about 10°",
        f"turns of {turns.astype(int).tolist()} degrees; each covers at least {covered['D']:.0%}",
        "each covers 90%, and each of beams 2 to 6 turns by 5° to 15°",
        covered["D"] >= 0.9 and small.all(),
        small.any(),
    )


def _disk_information(
    report: Report, problem: Problem, designs: Designs, by_nugget: list[Designs]
) -> None:
    scanner, prior, roi = problem
    nats = {name: one.information_gain[5] for name, one in designs.items()}
    leads = sum(pair["A"].information_gain[5] > pair["D"].information_gain[5] for pair in by_nugget)
    whole = {
        name: evaluate(scanner, prior, one.angles[:6], one.offsets[:6]).information_gain[-1]
        for name, one in designs.items()
    }
    report.claim(
        "Six A-optimal beams have a lower Φ_D than six greedy D-optimal ones",
        "A lower",
        f"gain over the ROI: A {nats['A']:.1f}, D {nats['D']:.1f} nats, and A leads at {leads} of "
        f"{len(by_nugget)} nuggets; over the whole image: A {whole['A']:.0f}, D {whole['D']:.0f}",
        "A gains more over the ROI at nugget 1e-4; partly if at another nugget",
        nats["A"] > nats["D"],
        leads,
    )
    exchanged = plan(scanner, prior, 6, "D", roi, method="exchange").information_gain[-1]
    report.claim(
        "Greedy D-optimal beams are not globally optimal",
        "not optimal",
        f"six beams gain {nats['D']:.1f} nats, and {exchanged:.1f} after exchange",
        "another design gains over 1% more; partly if it gains any more",
        exchanged > 1.01 * nats["D"],
        exchanged > nats["D"],
    )


def disk_roi(
    report: Report,
    scanner: ParallelBeam,
    prior: SquaredExponential,
    roi: Mask,
    designs: Designs,
    random: Array,
    by_nugget: list[Designs],
) -> None:
    """Test 1.2. `by_nugget` has both designs under each of the nuggets that were tried."""
    report.forget_claims()
    if not _is_published("1.2", problem := Problem(scanner, prior, roi), designs):
        return
    greedy = {name: designs[name] for name in "AD"}
    _disk_beams(report, problem, greedy)
    _disk_information(report, problem, greedy, by_nugget)
    last = _last(designs)
    above_a = sampled(lambda x: x.mean() / last["A"] - 1, random[-1])
    report.claim(
        "A-optimal beams have a lower error than D-optimal and random ones",
        "clearly lower",
        f"against A: D {last['D'] / last['A'] - 1:+.1%}, random {above_a:+.1%}",
        "both are over 5% above A in the last round",
        *above_a.above(0.05) & Verdict(*[last["D"] > 1.05 * last["A"]] * 2),
    )
    report.remark(f"Even views change A's error by {last['even'] / last['A'] - 1:+.1%}.")
    ahead = sampled(lambda x: x.mean() / last["D"] - 1, random[-1])
    report.claim(
        "Random beams aimed at the ROI slightly beat D-optimal ones",
        "random slightly lower",
        f"random against D in the last round: {ahead:+.1%}",
        "random is lower in the last round",
        *ahead.below(0),
    )


def _removed(problem: Problem, beams: Iterable[Beam]) -> Array:
    """The variance that some beams remove from each pixel of the ROI."""
    run = Experiment(problem.scanner, problem.prior)
    for beam in beams:
        run.take(beam)
    return (problem.prior.variance - run.std**2) * problem.roi


def _similarity(report: Report, problem: Problem, designs: Designs) -> None:
    dense = _removed(problem, list(designs["dense"])[:6])

    def likeness(beams: Iterable[Beam]) -> float:
        other = _removed(problem, list(beams)[:6])  # the set-up is the same upside down
        return max(
            np.corrcoef(dense[problem.roi], x[problem.roi])[0, 1] for x in (other, other[::-1])
        )

    drawn = (baseline(problem.scanner, "random", 6, seed=seed) for seed in range(30))
    chance = np.array([likeness(map(Beam, *beams)) for beams in drawn])
    found = likeness(designs["coarse"])
    usual = sampled(np.mean, chance)
    lead = sampled(lambda x: (found - x.mean()) / x.std(), chance)
    shared = len(set(designs["dense"]) & set(designs["coarse"]))
    report.claim(
        "The coarse design is similar to the dense one, but not the same",
        "similar",
        f"the maps of the variance that six beams remove correlate by {found:.2f}, and by "
        f"{usual:.2f} for random beams; {shared} beams are identical",
        "the beams differ, and the correlation is over one standard deviation above chance",
        shared < 10 and lead.above(1).holds,
        lead.above(1).may_hold,
    )


def obstruction(
    report: Report, scanner: ParallelBeam, prior: SquaredExponential, roi: Mask, designs: Designs
) -> None:
    """Test 1.3, with the designs "dense" and "coarse"."""
    report.forget_claims()
    if not _is_published("1.3", problem := Problem(scanner, prior, roi), designs):
        return
    by_d = plan(scanner, prior, 10, "D", roi, method="greedy")
    blocked, blocked_d = (
        1 - one.dose[-1] / (10 * scanner.detectors) for one in (designs["dense"], by_d)
    )
    usual = 1 - np.mean(
        [scanner.unobstructed(*beam) for beam in scanner.candidates[::5].reshape(-1, 2)]
    )
    report.claim(
        "The beams avoid the obstruction",
        "they try to",
        f"{blocked:.0%} of their rays are blocked, against {usual:.0%} over the candidates",
        "under half the candidates' share is blocked",
        blocked < usual / 2,
        blocked < usual,
    )
    removed = _removed(problem, list(designs["dense"])[:3])
    right = removed[scanner.grid.points[0] > 0.5].sum() / removed.sum()
    report.claim(
        "The design starts with the right half",
        "right half first",
        f"{right:.0%} of the variance that three beams remove is there",
        "over two thirds",
        right > 2 / 3,
        right > 0.5,
    )
    _similarity(report, problem, designs)
    loss = np.max(designs["coarse"].expected_error / designs["dense"].expected_error - 1)
    report.claim(
        "Planning on a coarse grid costs little",
        "no major role",
        f"at most {loss:.1%} more error",
        "under 5% more error in every round",
        loss < 0.05,
    )
    extra = np.abs(by_d.expected_error / designs["dense"].expected_error - 1).max()
    report.claim(
        "D-optimality would give much the same",
        "stated, not shown",
        f"{blocked_d:.0%} of its rays are blocked; its expected error is within {extra:.1%} of A's",
        "within 5% in every round, with under half the candidates' share blocked",
        extra < 0.05 and blocked_d < usual / 2,
        extra < 0.05,
    )
