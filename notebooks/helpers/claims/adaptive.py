"""The claims of Tests 2 and 3."""

from collections.abc import Mapping
from functools import reduce
from operator import and_

import numpy as np

from oedlib import Design, Experiment, ParallelBeam, SquaredExponential, plan
from oedlib.paper import Report
from oedlib.support.checks import Array, Mask

from ..problems import Problem, is_as_published, problem
from .beams import share_in_beam
from .sampled import excess, sampled

Study = Mapping[str, Array]  # each result of Test 3's repeats, as (projections, repeats)
_TARGETS = 100
_CHANCE = 2.8  # standard errors: Bonferroni's bound for ten rounds, at 5%


def adaptive_roi(
    report: Report,
    scanner: ParallelBeam,
    prior: SquaredExponential,
    designs: Mapping[str, Design],
    quadrant: Mask,
    inclusion: Array,
    seed: int,
) -> None:
    """Test 2. The designs "quadrant" and "no switch" are scored on the quadrant."""
    report.forget_claims()
    if not is_as_published("2", Problem(scanner, prior, quadrant)):
        return
    taken = list(designs["quadrant"])
    blind = problem("1.3")
    literal = list(plan(blind.scanner, blind.prior, 2, roi=blind.roi, method="greedy"))
    report.claim(
        "The first two beams are those of Test 1.3",
        "the same",
        f"angles {[beam.angle for beam in taken[:2]]} with data, and "
        f"{[beam.angle for beam in literal]} in Test 1.3",
        "identical beams",
        taken[:2] == literal,
    )
    rng = np.random.default_rng([seed, 99])
    hits = []
    for target in prior.sample(_TARGETS, seed=rng) + inclusion:
        run = Experiment(scanner, prior)
        for beam in taken[:2]:
            run.observe(beam, scanner.measure(target, beam, seed=rng))
        hits.append(quadrant.flat[run.mean.argmax()])
    share = sampled(np.mean, np.array(hits, dtype=float))
    report.claim(
        "The second reconstruction points to the top right quadrant",
        "a hint",
        f"its maximum is there for {share:.0%} of {_TARGETS} targets like ours",
        "more often than the quarter that chance gives",
        *share.above(0.25),
    )
    least = min(share_in_beam(scanner, quadrant, beam) for beam in taken[2:])
    kept, switched = (designs[name].expected_error[-1] for name in ("no switch", "quadrant"))
    report.claim(
        "After the switch, all three beams inform on the quadrant",
        "all three",
        f"each covers at least {least:.0%} of it; "
        f"expected error there {switched:.3f}, against {kept:.3f} with no switch",
        "each covers over half of it, and the expected error there is lower",
        least > 0.5 and switched < kept,
        switched < kept,
    )


def _estimates(report: Report, main: Study) -> None:
    miss = main["estimate"] - main["truth"]
    failed = 1 - main["converged"]
    failures = sampled(np.mean, failed)
    report.claim(
        "The optimiser converges",
        "no evident problems",
        f"{failures:.1%} of {failed.size} estimates did not",
        "under 1% fail",
        *failures.below(0.01),
    )
    scores = miss.mean(axis=1) / miss.std(axis=1)
    worst = miss[np.abs(scores).argmax()]
    bias = sampled(np.mean, worst)
    share = sampled(lambda x: abs(x.mean()) / (x.std() + 1e-12), worst)
    is_seen = abs(bias.value) > _CHANCE * bias.error
    report.claim(
        "The estimate of the length is nearly unbiased in every round",
        "almost zero",
        f"the worst mean error is {bias:+.5f}, or {share.value:.2f} standard deviations",
        f"within {_CHANCE} standard errors of zero; partly if under half a standard deviation",
        not is_seen if bias.is_enough else None,
        share.below(0.5).holds,
    )
    if is_seen and bias.is_enough:
        report.remark(f"That is {abs(bias.value) / bias.error:.1f} standard errors from zero.")
    first = sampled(np.std, miss[0])
    last = sampled(np.std, miss[-1])
    near = first.above(0.006) & first.below(0.01) & last.above(0.0015) & last.below(0.0025)
    report.claim(
        "Its standard deviation falls over ten projections",
        "about 0.008 to about 0.002",
        f"from {first:.4f} to {last:.4f}",
        "both within 25% of the paper's; partly if it falls",
        near.holds,
        near.may_hold or last.value < first.value,
    )


def cost_of_estimation(report: Report, ratio: float) -> None:
    """Test 3's last claim, from the ratio of two times, if its other claims were judged."""
    if report.record["claims"]:
        report.claim(
            "Estimation makes the algorithm much more expensive",
            "significantly",
            f"ten rounds take {ratio:.0f} times the processor time",
            "over twice the time of the same loop with a fixed length",
            ratio > 2,
        )


def length_estimation(
    report: Report,
    scanner: ParallelBeam,
    prior: SquaredExponential,
    roi: Mask,
    guess: float,
    main: Study,
    side: Mapping[str, Study],
) -> None:
    """Test 3. `side` holds the variations, and "good guess"."""
    report.forget_claims()
    is_published = is_as_published("3", Problem(scanner, prior, roi)) and guess == 0.15
    if not is_published or len(main["error"]) != 10:
        return
    _estimates(report, main)
    change = excess(main["error"][-1], main["fixed"][-1])
    report.claim(
        "Estimating the length gives better reconstructions than the first guess",
        "clearly better",
        f"the last error changes by {change:+.1%}",
        "over 10% lower",
        *change.below(-0.1),
    )
    changes = {name: excess(one["error"][-1], one["fixed"][-1]) for name, one in side.items()}
    good = changes.pop("good guess")
    verdicts = []
    lines = []
    for name, change in changes.items():
        off = np.abs(side[name]["estimate"] / side[name]["truth"] - 1)
        closer = sampled(lambda x: (x[-1] - x[0]).mean(), off)
        verdicts += [closer.below(0), change.below(0)]
        lines.append(f"{name}: miss {closer:+.2f}, error {change:+.0%}")
    report.claim(
        "An unknown standard deviation, or the D-criterion, gives much the same",
        "qualitatively similar",
        "; ".join(lines),
        "in each, the estimate's relative miss falls, and the error is below the fixed guess's",
        *reduce(and_, verdicts),
    )
    report.claim(
        "With a good first guess, estimation may not be worth its cost",
        "debatable",
        f"from a guess of 0.05 the last error changes by {good:+.1%}",
        "it gains under 5%",
        *good.above(-0.05),
    )
