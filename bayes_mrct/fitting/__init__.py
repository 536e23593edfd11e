"""Fitting a trial, and the result: its tables, its ArviZ form, and its file."""

from bayes_mrct.fitting.consistency import Consistency
from bayes_mrct.fitting.result import Fit
from bayes_mrct.fitting.run import fit, load

__all__ = ["Consistency", "Fit", "fit", "load"]
