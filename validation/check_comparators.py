"""The comparators and the sensitivity analysis."""

import numpy as np

import bayes_mrct as mrct
from tests.analyses import comparator_references as references
from tests.analyses.comparator_references import FDA, TABLE_B4, quietly, rows_of
from validation.harness import Check, largest_difference


def checks():
    kinds = ("continuous", "binary", "poisson", "survival")
    pairs = [references.fixed_and_statsmodels(kind, ("age", "smoker")) for kind in kinds]
    yield Check(
        "Fixed effects: linear, logistic, Poisson, Cox",
        "statsmodels: estimates, standard errors, interaction p-values",
        max(largest_difference(*pair) for pair in pairs),
        1e-6,
    )

    case = references.plan("leader")
    exact, sampled = (
        quietly(mrct.compare, case.trial, case.endpoint, hierarchical=FDA | {"method": method})
        for method in ("quadrature", "nuts")
    )
    rows = rows_of(exact, "hierarchical")
    yield Check(
        "Hierarchical model by quadrature, LEADER",
        "Bean (2022), Table B.4: posterior mean, SD and limits of the overall effect",
        largest_difference(rows.loc["Overall", list(TABLE_B4)], list(TABLE_B4.values())),
        5e-4,
    )
    error = rows["sd"] / np.sqrt(sampled.to_dict()["hierarchical"]["diagnostics"]["ess"])
    yield Check(
        "Hierarchical model by NUTS, LEADER",
        "Quadrature: posterior means, in Monte Carlo errors",
        largest_difference(rows_of(sampled, "hierarchical")["mean"] / error, rows["mean"] / error),
        4.0,
        "internal",
    )

    axes = {"effect_sd": [0.3, 1, 9], "partition_alpha": [-2, 2], "intervals": [4, 12]}
    yield Check(
        "Sensitivity grid, survival",
        "A separate fit at each point: effects and consistency (`all_pairs` may differ by a "
        "further 0.0002, since it is estimated from 16,384 points)",
        references.grid_against_fits("survival", **axes),
        1e-11,
        "internal",
    )
