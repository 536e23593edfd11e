"""Simulated trials, and the operating characteristics of their analyses.

A *generator*, such as :class:`SurvivalTrials`, draws trials. :func:`simulate` cuts each scenario's
replicates into chunks, has workers analyse them by the code of ``fit`` and ``compare``, and adds up
running moments in a fixed order.

There are two ways to extend it.

- **A method.** ``simulate(custom={"name": function})`` calls ``function(trial, endpoint)`` on each
  replicate. It returns a dict of numbers, or of one number for each region; NaN means "does not
  apply", which gives conditional rates. The result has each one's mean, ``_mcse`` and ``_count``.
  An error counts as a failed replicate. To let study files name it, list its maker in
  ``registry.NAMED_METHODS``. A frozen dataclass with ``__call__`` serves as both, and its fields
  then identify it to checkpoints.
- **A generator.** A :class:`Covariate` may have a mean for each region and may modify the effect.
  For other shapes, subclass a generator, override ``_covariates`` (their distribution),
  ``_modification`` (what they add to the effect) and ``true_effects``, and list the class in
  ``registry.GENERATORS``.
"""

from bayes_mrct.simulation.calibration import Calibration, calibrate
from bayes_mrct.simulation.generators import (
    BinaryTrials,
    ContinuousTrials,
    CountTrials,
    SurvivalTrials,
)
from bayes_mrct.simulation.marker_trials import JointTrials
from bayes_mrct.simulation.resemblance import trials_like
from bayes_mrct.simulation.result import OperatingCharacteristics
from bayes_mrct.simulation.run import simulate
from bayes_mrct.simulation.shift import CovariateShiftMethod
from bayes_mrct.simulation.trials import Covariate

__all__ = [
    "BinaryTrials",
    "Calibration",
    "ContinuousTrials",
    "CountTrials",
    "Covariate",
    "CovariateShiftMethod",
    "JointTrials",
    "OperatingCharacteristics",
    "SurvivalTrials",
    "calibrate",
    "simulate",
    "trials_like",
]
