import inspect

import pytest

from bayes_mrct.analyses.catalogue import ANALYSES

OF_A_FIT = {"endpoint", "prior", "fit", "seed", "margin", "threshold", "retention"}


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_gets_every_argument_that_it_has_in_common_with_the_fit(name):
    analysis = ANALYSES[name]
    assert analysis.function.__name__ == name
    assert set(analysis.shares) == OF_A_FIT & set(inspect.signature(analysis.function).parameters)
