import tomllib

import pandas as pd
import pytest

from bayes_mrct import datasets
from bayes_mrct.data import Trial
from bayes_mrct.errors import InputError
from tests.support import REFERENCE


@pytest.mark.parametrize("name", datasets.names())
def test_each_data_set_suits_its_plan(name):
    options = tomllib.loads(datasets.plan(name).read_text(encoding="utf-8"))["data"]
    assert options.pop("dataset") == name
    assert len(Trial(datasets.load(name), **options).regions) > 1
    assert len(datasets.describe(name).splitlines()) > 1


@pytest.mark.parametrize("name", ["leader", "plato"])
def test_published_tables_are_the_reference_cases(name):
    pd.testing.assert_frame_equal(datasets.load(name), pd.read_csv(REFERENCE / f"{name}.csv"))
    assert "doi:" in datasets.describe(name)


def test_ist_has_the_reference_counts_under_full_names():
    def counts(frame):
        return frame.pivot(index="region", columns="arm").apply(tuple, axis=1)

    ours, coded = counts(datasets.load("ist")), counts(pd.read_csv(REFERENCE / "ist_countries.csv"))
    assert sorted(ours) == sorted(coded)
    assert (ours["Australia"], ours["Austria"]) == (coded["AUSL"], coded["AUST"])


def test_an_unknown_name_gets_the_nearest():
    for function in (datasets.load, datasets.describe, datasets.plan):
        with pytest.raises(InputError, match="Did you mean 'leader'"):
            function("leeder")
