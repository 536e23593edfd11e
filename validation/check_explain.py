"""Covariate shift and robust effects, against plain calculations, statsmodels and the papers."""

from studies import robust_errors, shift_tables
from tests.analyses import explain_references as references
from validation.harness import Check, largest_difference


def checks():
    yield Check(
        "Covariate shift: pseudo-observations",
        "The jackknife, refitted without each patient, with tied times",
        max(references.pseudo_gap(seed) for seed in range(6)),
        1e-11,
    )
    yield Check(
        "Covariate shift: adjusted ratios and interaction test",
        "A refit without each patient, and statsmodels' F test",
        references.shift_gap(),
        5e-13,
    )
    rows = [(table, "linear") for table in ("A5", "A6", "A7")]
    yield Check(
        "Covariate shift: one-step criterion",
        "The linear rows of Qing et al.'s Tables A5 to A7 (3,000 replicates)",
        largest_difference(
            [shift_tables.one_step(row, 3000) for row in rows],
            [shift_tables.published(row)[0] for row in rows],
        ),
        shift_tables.ONE_STEP_TOLERANCE,
    )
    yield Check(
        "Robust effects: the least-squares estimates that are shown beside them",
        "statsmodels' OLS",
        references.least_squares_gap(),
        2e-12,
    )
    yield Check(
        "Robust effects: estimates and errors",
        "The same trial in other units",
        references.units_gap(),
        5e-12,
        "internal",
    )
    _, _, size, coverage, _ = robust_errors.simulate("Yuan's mixture", 400, 2000)
    yield Check(
        "Robust effects: the test's size and the intervals' coverage",
        "5% and 95%, in 2,000 trials with Yuan et al.'s skewed errors",
        largest_difference([size, coverage], [0.05, 0.95]),
        robust_errors.RATE_TOLERANCE,
    )
