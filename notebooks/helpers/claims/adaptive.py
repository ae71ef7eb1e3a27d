"""The claims of Tests 2 and 3."""

from collections.abc import Mapping
from functools import reduce
from operator import and_

import numpy as np

from oedlib.design.experiment import Experiment
from oedlib.design.result import Design
from oedlib.paper.report import Report
from oedlib.support.checks import Array, Mask

from ..problems import Problem, is_as_published, problem
from ..trials import literal_design, share_in_beam
from .sampled import excess, sampled

Study = Mapping[str, Array]  # the fields of `length_study`, each as (projections, repeats)
_TARGETS = 100


def adaptive_roi(
    report: Report,
    given: Problem,
    designs: Mapping[str, Design],
    quadrant: Mask,
    inclusion: Array,
    seed: int,
) -> None:
    """Test 2. The designs "quadrant" and "no switch" are scored on the quadrant."""
    report.forget_claims()
    scanner, prior, _ = given
    if not is_as_published("2", given) or (quadrant != scanner.grid.box((0.5, 0.5), (1, 1))).any():
        return
    taken = list(designs["quadrant"])
    literal = literal_design(*problem("1.3"), 2)
    report.claim(
        "The first two beams are those of Test 1.3",
        "the same",
        f"angles {[beam.angle for beam in taken[:2]]} with data, and "
        f"{[beam.angle for beam in literal]} by the plain formulas for Test 1.3",
        "identical beams, where the second pair is found without the library's search",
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
    bias = sampled(lambda x: (np.abs(x.mean(1)) / (x.std(1) + 1e-12)).max(), miss)
    report.claim(
        "The estimate of the length is nearly unbiased in every round",
        "almost zero",
        f"the largest mean error is {bias:.2f} of that round's standard deviation",
        "under a quarter of it, by two standard errors",
        *bias.below(0.25),
    )
    if bias.below(0.25) == (False, True):
        reach = bias.value + 2 * bias.error
        report.remark(f"Two standard errors reach {reach:.2f}, so the sample cannot settle it.")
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


def _cost(report: Report, given: Problem) -> None:
    scanner, guess, _ = given
    target = problem("3").prior.sample(seed=0)
    run = Experiment(scanner, guess)
    lengths = []
    for turn in range(5):
        lengths.append(float(np.ravel(getattr(run.prior, "length", 0))[0]))
        run.observe(beam := run.suggest(), scanner.measure(target, beam, seed=turn))
        run.estimate("length", likelihood="product", method="newton")
    count = len(set(lengths))
    report.claim(
        "Estimation makes the algorithm much more expensive",
        "significantly",
        f"five rounds need the covariances of all candidates under {count} priors, not under one",
        "a new prior in most rounds",
        count >= 3,
    )


def length_estimation(
    report: Report, given: Problem, length: float, main: Study, side: Mapping[str, Study]
) -> None:
    """Test 3, with the first guess as the prior. `side` holds the variations, and "good guess"."""
    report.forget_claims()
    if not is_as_published("3", given, 0.15) or length != 0.05 or len(main["error"]) != 10:
        return
    _estimates(report, main)
    change = excess(main["error"][-1], main["fixed_error"][-1])
    report.claim(
        "Estimating the length gives better reconstructions than the first guess",
        "clearly better",
        f"the last error changes by {change:+.1%}",
        "over 10% lower",
        *change.below(-0.1),
    )
    changes = {name: excess(one["error"][-1], one["fixed_error"][-1]) for name, one in side.items()}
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
    _cost(report, given)
