"""With imputed copies, an option is honoured or refused with the true reason."""

import pandas as pd
import pytest

import bayes_mrct as mrct
from tests import trials
from tests.endpoints.contract_cases import imputed_copies

SURVIVAL = mrct.Survival("time", "y")


def imputed(kind):
    data = trials.frame(kind, (200, 200, 200), (-0.3, -0.3, -0.3))
    return trials.trial(imputed_copies(data, 3), id="id", imputation="copy")


@pytest.fixture(scope="module")
def fit():
    return trials.quiet_fit(imputed("survival"), SURVIVAL, draws=100)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: mrct.sensitivity(fit.trial, SURVIVAL, intervals=[1, 4, 12], fit=fit),
        lambda fit: mrct.compare(fit.trial, SURVIVAL, methods=["exponential"], fit=fit),
        lambda fit: mrct.describe(fit.trial, SURVIVAL, periods=2, fit=fit),
        mrct.plots.survival,
        mrct.simulation.trials_like,
    ],
)
def test_a_refusal_names_the_imputation(fit, call):
    with pytest.raises(mrct.InputError, match="not available with `imputation`"):
        call(fit)


def test_it_does_so_after_saving_without_data(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(mrct.InputError, match="not available with `imputation`"):
        mrct.plots.survival(mrct.load(tmp_path / "fit.nc"))


def test_stated_intervals_are_said_to_change_nothing(fit):
    other = trials.quiet_fit(fit.trial, mrct.Survival("time", "y", intervals=1), draws=100)
    pd.testing.assert_frame_equal(other.summary(), fit.summary())
    assert any("`intervals` and `cuts` do not change" in text for text in other.warnings)


def test_a_fit_keeps_and_accepts_its_own_prior():
    trial, endpoint = imputed("continuous"), trials.endpoint("continuous")
    prior = mrct.Prior(effect=mrct.Normal(0, 2, "sigma"))
    fit = trials.quiet_fit(trial, endpoint, prior)
    assert fit.prior == prior
    assert mrct.compare(trial, endpoint, prior, fit=fit).failures == {}


def test_a_model_without_a_generator_is_refused_by_the_option_that_makes_it_so():
    endpoint = trials.endpoint("continuous", variance="separate")
    fit = trials.quiet_fit(trials.trial(trials.frame("continuous")), endpoint)
    with pytest.raises(mrct.InputError, match="Continuous with variance = 'separate'"):
        mrct.simulation.trials_like(fit)
