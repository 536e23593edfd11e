"""Regional sample size, against published figures, other calculations and simulation."""

import math
import warnings

from bayes_mrct import design
from bayes_mrct.errors import ApproximationWarning
from tests.design import patient_level, references
from validation.harness import Check, largest_difference


def _compared(method, reference, pairs, tolerance):
    return Check(method, reference, largest_difference(*zip(*pairs, strict=True)), tolerance)


def _table_entries():
    for studies, sizes, fraction in references.table_rows():
        yield from zip((design.sample_size(study).total for study in studies), sizes, strict=True)
        with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
            found = design.regional_fraction(studies)
        yield math.ceil(1000 * found) / 1000, fraction


def checks():
    yield _compared(
        "Design: overall size and regional fraction",
        "Tables 1 to 4 of the paper behind R's ssMRCT",
        _table_entries(),
        0,
    )
    yield _compared(
        "Design: Methods 1 and 2",
        "R's SSmRCT and RegionalConsistency",
        references.peer_figures(),
        1e-5,
    )
    yield _compared(
        "Design: equivalence, two studies, co-primary endpoints",
        "SciPy's multivariate normal distribution",
        references.multivariate_normal_figures(),
        5e-5,
    )
    yield _compared(
        "Design: binomial method",
        "A list of every outcome of small trials",
        references.enumeration_figures(),
        2e-12,
    )
    yield Check(
        f"Design: {len(references.SIMULATED)} families of formulas",
        "20,000 trials simulated patient by patient (the gap, in Monte Carlo errors)",
        max(references.simulation_gap(name, 20_000)[1] for name in references.SIMULATED),
        4,
    )
    yield Check(
        "Design: probability of benefit, and its false positive rate",
        "20,000 continuous trials, each analysed patient by patient as `fit` does",
        largest_difference(
            *zip(*patient_level.compare("Continuous, 82 of 676", 20_000), strict=True)
        ),
        0.01,
        "internal",
    )
