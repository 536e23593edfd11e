"""A generator for a new endpoint needs only its own class."""

from dataclasses import dataclass

import pytest

import bayes_mrct as mrct
from bayes_mrct.cli.study import read_study
from bayes_mrct.endpoints.continuous.model import COMMON_VARIANCE
from bayes_mrct.simulation import ContinuousTrials, trials_like
from bayes_mrct.simulation.generators.base import GENERATORS, Patients, Trials
from tests.simulation.support import CONTINUOUS, difference_from_fit, simulate


class Doubled(mrct.Continuous):
    """An endpoint whose effect is twice the difference in means."""

    def _model(self, trial, prior):
        data = trial.data.assign(outcome=2 * trial.data["outcome"])
        return super()._model(mrct.Trial(data, "region", "arm", "control"), prior)


NAMED = {"name": "doubled", "endpoint": Doubled, "family": COMMON_VARIANCE}


@pytest.fixture(autouse=True)
def _forget_the_generator():
    yield
    GENERATORS.pop("doubled", None)


def test_a_new_generator_is_simulated_read_from_a_file_and_made_from_a_fit(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class DoubledTrials(Trials, **NAMED):
        _measure = "difference"

        def _outcomes(self, rng, design, shift, effect):
            return Patients(design, {"outcome": rng.normal(shift + effect) / 2})

        def _endpoint(self, patients):
            return Doubled("outcome", **self._endpoint_arguments)

        @classmethod
        def _from_fit(cls, fit, model):
            return cls(**fit.arguments(model.data.design.totals()))

    study = tmp_path / "study.toml"
    study.write_text(
        '[trial]\ntype = "doubled"\nsizes = [900, 600]\neffects = 1\nbetter = "higher"'
    )
    trials = read_study(study).trials
    assert difference_from_fit(trials) < 1e-7
    assert abs(simulate(trials, replicates=5)["bias"]).max() < 0.15
    like = trials_like(mrct.fit(*trials.draw()))
    assert type(like) is DoubledTrials and like.true_effects == pytest.approx([1, 1], abs=0.2)


def test_a_generator_does_not_inherit_what_belongs_to_another_model():
    class DoubledTrials(ContinuousTrials, **NAMED):
        def _endpoint(self, patients):
            return Doubled("outcome", **self._endpoint_arguments)

    trials = DoubledTrials(sizes=[90, 60], effects=1, sd=1, better="higher")
    assert difference_from_fit(trials) < 1e-7
    with pytest.raises(mrct.InputError, match="cannot take its arguments from a fit"):
        trials_like(mrct.fit(*trials.draw()))


def test_an_endpoint_without_a_generator_is_refused():
    fit = mrct.fit(CONTINUOUS.draw()[0], Doubled("outcome", better="higher"))
    with pytest.raises(mrct.InputError, match="whose endpoint is Doubled"):
        trials_like(fit)
