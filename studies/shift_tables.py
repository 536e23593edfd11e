"""Tables A5 to A7 of Qing, Ren, Xu and Yu: how often a region of 60 in 400 is called consistent.

    make study NAME=shift_tables ARGS="[REPLICATES [ROW ...]]"    # a row is like A6-cubic

The paper's tables behave as if its interaction test never rejected, so they are compared with that
test switched off. The test's own size and power are measured beside them.

The six scenarios of a row share their patients, and only the region's own individual effects enter
an adjusted effect. So this study calls the method's arrays itself, and grows only the forests that
it needs, where ``models/study_covariate_shift.toml`` goes through the simulator.
"""

import sys

import numpy as np
from scipy import special

from bayes_mrct.analyses.shift.interaction import interaction_test
from bayes_mrct.analyses.shift.learners import out_of_bag
from bayes_mrct.analyses.shift.patients import Patients, tertiles
from bayes_mrct.analyses.shift.steps import Comparison, is_significant

SIZES, STRENGTHS = (60, 340), np.linspace(0, 10, 6)
FIRSTS, SECOND = (0.5, 0.75, 0.9), 0.5
ONE_STEP_TOLERANCE, TWO_STEP_TOLERANCE = 0.04, 0.08
ONE_STEP_REPLICATES = 2000
SIZE_REPLICATES, LARGEST_SIZE = 500, 0.09

#: By table and endpoint: the other regions' location of the first two covariates, which in A5 is
#: the region's too; then the published percentages for one step, and for the three rules.
PUBLISHED = {
    ("A5", "linear"): (
        (0.8, 0),
        "17 29 44 57 67 75 | 18 32 52 70 82 90 | 11 26 48 69 81 89 | 10 25 48 68 81 89",
    ),
    ("A5", "quadratic"): (
        (1.4, 0),
        "11 24 42 57 68 74 | 11 27 51 71 84 90 | 06 21 47 70 84 90 | 05 20 47 70 83 89",
    ),
    ("A5", "cubic"): (
        (0.5, 0),
        "02 17 40 55 66 72 | 02 20 51 69 81 85 | 00 16 49 68 80 84 | 00 16 49 68 80 84",
    ),
    ("A5", "binary"): (
        (0.5, 0),
        "23 33 47 60 70 77 | 27 40 57 73 83 89 | 21 35 54 70 82 88 | 19 33 53 70 81 88",
    ),
    ("A6", "linear"): (
        (0.9, 0),
        "15 16 18 21 24 26 | 18 25 38 50 63 72 | 12 22 36 49 62 72 | 12 22 36 49 62 71",
    ),
    ("A6", "quadratic"): (
        (1.5, 0),
        "09 10 11 14 16 20 | 15 26 43 56 65 72 | 12 25 42 56 65 71 | 11 24 42 56 65 71",
    ),
    ("A6", "cubic"): (
        (0.6, 0),
        "01 04 09 15 21 25 | 01 07 25 42 53 62 | 00 06 24 42 52 61 | 00 06 24 42 52 61",
    ),
    ("A6", "binary"): (
        (0.5, 0),
        "23 25 29 37 43 49 | 28 35 46 60 71 78 | 22 31 43 59 70 77 | 21 30 42 58 69 77",
    ),
    ("A7", "linear"): (
        (0.6, 0.6),
        "15 17 19 22 22 25 | 17 22 30 40 49 58 | 12 19 28 39 48 57 | 12 19 28 39 48 57",
    ),
    ("A7", "quadratic"): (
        (1.2, 1.2),
        "09 09 11 14 16 18 | 16 25 37 49 59 66 | 14 23 36 49 59 65 | 14 23 36 49 59 65",
    ),
    ("A7", "cubic"): (
        (0.4, 0.4),
        "01 04 09 15 20 24 | 01 05 18 33 44 50 | 00 04 18 32 44 50 | 00 04 18 32 44 50",
    ),
    ("A7", "binary"): (
        (0.3, 0.2),
        "25 28 33 40 46 53 | 30 36 46 59 68 75 | 25 32 43 57 66 74 | 23 31 42 57 66 74",
    ),
}
FORMS = {
    "linear": lambda x: x,
    "quadratic": lambda x: x**2 - 1.61,
    "cubic": lambda x: x**3,
    "binary": lambda x: x,
}


def published(row):
    return np.array([part.split() for part in PUBLISHED[row][1].split("|")], float) / 100


def draw(row, rng):
    """One trial under each of the six strengths of the region's effect."""
    (table, form), region = row, np.repeat([0, 1], SIZES)
    location = np.outer((region == 1) | (table == "A5"), [*PUBLISHED[row][0], 0, 0])
    low, high = (special.ndtr((bound - location) / 1.4) for bound in (-3, 3))
    x = location + 1.4 * special.ndtri(low + (high - low) * rng.random(location.shape))
    treated = rng.random(len(x)) < 0.5
    strength = np.where(region == 0, STRENGTHS[:, None], 10)
    effect = strength * treated * (FORMS[form](x[:, :2]) @ [1, 0.5])
    if form == "binary":
        outcomes = rng.random(len(x)) < special.expit(-5 + 5 * (x[:, 2] + x[:, 3]) + effect)
    else:
        outcomes = 10 + 5 * x.sum(axis=1) + effect + rng.standard_normal(len(x))
    levels = np.column_stack([tertiles(column)[0] for column in x.T])
    shared = {"region": region, "treated": treated, "levels": levels, "n_regions": 2}
    shared["measurements"] = tuple(x.T)
    return [Patients(outcome=outcome.astype(float), **shared) for outcome in outcomes]


def forest_effects(patients, grown, rng):
    """The region's individual effects by the forest, without growing again one in ``grown``."""
    here, predicted = patients.region == 0, np.zeros((len(patients.outcome), 2))
    features, outcome = patients.levels[here].astype(np.float32), patients.outcome[here]
    for arm in (0, 1):
        learning = patients.treated[here] == arm
        if (key := (arm, outcome[learning].tobytes())) not in grown:
            grown[key] = out_of_bag(features, outcome, learning, rng)
        predicted[here, arm] = grown[key]
    return patients.effects_from(predicted)


def one_step(row, replicates):
    """The share of significant trials that meet the one-step criterion, at each strength."""
    met = np.full((replicates, 6), np.nan)
    for replicate in range(replicates):
        for place, patients in enumerate(draw(row, _stream(row, replicate))):
            if is_significant(patients, 0.025):
                comparison = Comparison(patients, patients.outcome, 0)
                met[replicate, place] = comparison.keeps(comparison.own[0], 0.5)
    return np.nanmean(met, axis=0)


def two_step(row, replicates):
    """The same for two steps with no interaction test, as ``(learner, first, strength)``."""
    met = np.full((replicates, 2, 3, 6), np.nan)
    for replicate in range(replicates):
        rng, grown = _stream(row, replicate), {}
        for place, patients in enumerate(draw(row, rng)):
            if not is_significant(patients, 0.025):
                continue
            plain = Comparison(patients, patients.outcome, 0)
            first = np.array([plain.keeps(plain.own[0], fraction) for fraction in FIRSTS])
            met[replicate, :, :, place] = first
            if not first.all():
                both = forest_effects(patients, grown, rng), patients.least_squares_effects
                for learner, effects in enumerate(both):
                    adjusted = Comparison(patients, effects, 0).adjusted
                    met[replicate, learner, :, place] = first | plain.keeps(adjusted, SECOND).any()
    return np.nanmean(met, axis=0)


def size_and_power(row, replicates):
    """How often the interaction test at 5% rejects at the full strength, and at none."""
    trials = (draw(row, _stream(row, replicate)) for replicate in range(replicates))
    p = [[interaction_test(six[i], six[i].region == 0).p for i in (-1, 0)] for six in trials]
    return (np.array(p) < 0.05).mean(axis=0)


def _stream(row, replicate):
    return np.random.default_rng([list(PUBLISHED).index(row), replicate])


def main(replicates=400, *names):
    rows = [row for row in PUBLISHED if not names or "-".join(row) in names]
    print(
        f"{ONE_STEP_REPLICATES:,} replicates for one step and {replicates:,} for two, so a Monte "
        f"Carlo error is at most about {0.53 / ONE_STEP_REPLICATES**0.5:.3f} and "
        f"{0.53 / replicates**0.5:.3f}. Differences are ours less the paper's: the largest in "
        "size, and in brackets the mean.\n\n"
        "| Table | Endpoint | One step | Two steps, forest | Two steps, least squares "
        "| Size of the test | Its power |\n|---|---|---|---|---|---|---|"
    )
    missed = 0
    for row in rows:
        theirs = published(row)
        forest, plain = two_step(row, replicates)
        size, power = size_and_power(row, SIZE_REPLICATES)
        single = one_step(row, ONE_STEP_REPLICATES)
        gaps = (single - theirs[0], forest - theirs[1:], plain - theirs[1:])
        cells = [f"{gap.flat[np.abs(gap).argmax()]:+.3f} ({gap.mean():+.3f})" for gap in gaps]
        cells += [f"{size:.3f}", f"{power:.2f}"]
        print(f"| {' | '.join([*row, *cells])} |", flush=True)
        if size > LARGEST_SIZE:
            print(f"Missed: {' '.join(row)}, size {size:.3f}", file=sys.stderr)
            missed += 1
        for gap, tolerance, rules in (
            (gaps[0][None], ONE_STEP_TOLERANCE, ["one step"]),
            (gaps[1], TWO_STEP_TOLERANCE, [f"first = {first}" for first in FIRSTS]),
        ):
            for rule, place in np.argwhere(np.abs(gap) > tolerance):
                where = f"{' '.join(row)}, {rules[rule]}, strength {STRENGTHS[place] / 10:g}"
                print(f"Missed: {where}: {gap[rule, place]:+.3f}", file=sys.stderr)
                missed += 1
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2]), *sys.argv[2:]))
