"""Fits and figure readers that the tests of plots and reports share."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from matplotlib.text import Text

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from tests import trials

AWKWARD = ("$5 to $10", "<script>alert(1)</script>", "=1+1", "_hidden\x1b[31m")


@cache
def plato():
    return read_plan(mrct.datasets.plan("plato")).fit()


@cache
def patients(kind):
    data = trials.frame(kind, sizes=(120, 160, 200))
    endpoint = trials.endpoint(kind, covariates=["age"])
    return trials.quiet_fit(trials.trial(data), endpoint, draws=100)


def estimates(names, prior=None, pooling=None, **options):
    """A fit of made-up differences, one for each name."""
    rng = np.random.default_rng(len(names))
    se = rng.uniform(0.5, 2, len(names))
    table = pd.DataFrame({"region": names, "effect": rng.normal(-1, se), "se": se, "n": 100})
    endpoint = mrct.Estimates("difference", "effect", se="se", size="n", better="lower", **options)
    trial = mrct.Trial(table, region="region", pooling=pooling)
    return trials.quiet_fit(trial, endpoint, prior, draws=100)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrct.MrctWarning)
        return function(*arguments, **options)


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def points(figure, style):
    """Where an interval plot has put the estimates of one style, from the top."""
    lines = figure.findobj(lambda artist: artist.get_gid() == style)
    return np.concatenate([line.get_xdata() for line in lines])
