"""Units, row order, region names and swapped arms must not matter under the default priors."""

import numpy as np
import pytest

from tests import trials

pytestmark = pytest.mark.parametrize("kind", [*trials.KINDS, *trials.RISKS, "ordinal"])
COVARIATES = ["age", "smoker"]


def results(data, kind, control=0, margin=1.25, method="laplace", **options):
    margin = 0.05 if kind == "risk_difference" else margin
    endpoint = trials.endpoint(kind, covariates=COVARIATES, **options)
    fit = trials.quiet_fit(trials.trial(data, control=control), endpoint, method=method)
    return fit.summary(scale="model"), fit.sharing(), fit.consistency(margin, local="refit").table()


def assert_same(first, second):
    for ours, theirs in zip(first, second, strict=True):
        for column in ours:
            # This one measure comes from evenly spread draws, which follow the regions' order.
            tolerance = 0.005 if column == "retention_risk_reduction" else 1e-6
            expected = theirs.loc[ours.index, column].to_numpy()
            assert ours[column].to_numpy() == pytest.approx(expected, abs=tolerance), column


def test_row_order(kind):
    data = trials.frame(kind)
    assert_same(results(data, kind), results(data.sample(frac=1, random_state=0), kind))


def test_region_names(kind):
    data, names = trials.frame(kind), {"R00": "Z", "R01": "A", "R02": "M"}
    renamed = results(data.assign(region=data["region"].map(names)), kind)
    assert_same([t.rename(index=names, columns=names) for t in results(data, kind)], renamed)


def test_units(kind):
    data = trials.frame(kind)
    other = data.assign(age=2000 + 1e4 * data["age"], time=365.25 * data["time"])
    if kind != "continuous":
        assert_same(results(data, kind), results(other, kind))
        return
    summary, *rest = results(other.assign(y=1e6 + 1000 * data["y"]), kind, margin=1250)
    summary[["mean", "sd", "lower", "upper"]] /= 1000
    assert_same(results(data, kind), [summary, *rest])


def test_swapped_arms(kind):
    data = trials.frame(kind)
    summary, sharing, consistency = results(data, kind, control=1, better="higher")
    summary[["mean", "lower", "upper"]] = -summary[["mean", "upper", "lower"]].to_numpy()
    assert_same([summary, sharing, consistency[["local", "retention"]]], results(data, kind))


def test_swapped_arms_in_tiny_regions(kind):
    data = trials.frame(kind, sizes=(5, 12, 40))
    first, second = (results(data, kind, control, method="auto")[0] for control in (0, 1))
    assert np.abs((first["mean"] + second["mean"]) / first["sd"]).max() < 0.04
