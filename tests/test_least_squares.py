import numpy as np
import pytest
import statsmodels.api as sm

from bayes_mrct.least_squares import CellRegression, independent_columns


@pytest.mark.parametrize("weighted", [False, True])
def test_a_regression_within_cells_is_that_with_a_column_for_each_cell(weighted):
    rng = np.random.default_rng(0)
    cell = rng.choice([0, 1, 3], 80)
    covariates = rng.normal(5, [1e-4, 1e4], (80, 2)) - [5, 0]
    outcome = rng.normal(size=80)
    weights = rng.uniform(0.5, 2, 80) if weighted else None
    columns = np.column_stack([cell[:, None] == [0, 1, 3], covariates])
    theirs = sm.WLS(outcome, columns, 1.0 if weights is None else weights).fit(cov_type="HC0")

    ours = CellRegression(4, cell, covariates, weights)
    present = [0, 1, 3, 4, 5]
    covariance = ours.covariance(ours.residuals(outcome) ** 2)[np.ix_(present, present)]
    assert ours.solve(outcome)[present] == pytest.approx(theirs.params, rel=1e-6)
    assert covariance == pytest.approx(theirs.cov_params(), rel=1e-6)
    assert ours.df == theirs.df_resid
    assert ours.leverage.sum() == pytest.approx(5)


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_a_column_is_redundant_if_the_groups_and_earlier_columns_determine_it(unit):
    rng = np.random.default_rng(0)
    group = rng.integers(3, size=50)
    first, second = rng.normal(size=(2, 50))
    columns = [first, np.full(50, 0.1), group**2, unit * (first + group), unit * second]
    assert independent_columns(np.column_stack(columns), group).tolist() == [0, 4]
