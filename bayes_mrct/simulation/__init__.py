"""Simulated trials, and the operating characteristics of their analyses.

A *generator*, such as :class:`SurvivalTrials`, draws trials. :func:`simulate` cuts each scenario's
replicates into chunks, has workers analyse them by the code of ``fit`` and ``compare``, and adds up
running moments in a fixed order.
"""

from bayes_mrct.simulation.calibration import Calibration, calibrate
from bayes_mrct.simulation.from_fit import trials_like
from bayes_mrct.simulation.generators.base import Covariate
from bayes_mrct.simulation.generators.binary import BinaryTrials
from bayes_mrct.simulation.generators.continuous import ContinuousTrials
from bayes_mrct.simulation.generators.count import CountTrials
from bayes_mrct.simulation.generators.event_times import CoxTrials, RestrictedMeanTrials
from bayes_mrct.simulation.generators.joint import JointTrials
from bayes_mrct.simulation.generators.ordinal import OrdinalTrials
from bayes_mrct.simulation.generators.repeated import RepeatedTrials
from bayes_mrct.simulation.generators.risks import RiskDifferenceTrials, RiskRatioTrials
from bayes_mrct.simulation.generators.survival import SurvivalTrials
from bayes_mrct.simulation.result import OperatingCharacteristics
from bayes_mrct.simulation.run import simulate
from bayes_mrct.simulation.shift import CovariateShiftMethod

__all__ = [
    "BinaryTrials",
    "Calibration",
    "ContinuousTrials",
    "CountTrials",
    "Covariate",
    "CovariateShiftMethod",
    "CoxTrials",
    "JointTrials",
    "OperatingCharacteristics",
    "OrdinalTrials",
    "RepeatedTrials",
    "RestrictedMeanTrials",
    "RiskDifferenceTrials",
    "RiskRatioTrials",
    "SurvivalTrials",
    "calibrate",
    "simulate",
    "trials_like",
]
