"""Endpoints: each turns a trial's columns and a prior into a model that inference can average."""

from bayes_mrct.endpoints import binary, continuous, count, custom, estimates, survival
from bayes_mrct.endpoints.base import Description, Endpoint, Model, Observed
from bayes_mrct.endpoints.joint.endpoint import Joint
from bayes_mrct.endpoints.ordinal import Ordinal
from bayes_mrct.endpoints.repeated.endpoint import Repeated
from bayes_mrct.endpoints.restricted_mean import RestrictedMean

#: The endpoints by their ``type`` in a plan.
ENDPOINTS: dict[str, type[Endpoint]] = {
    "continuous": continuous.Continuous,
    "binary": binary.Binary,
    "ordinal": Ordinal,
    "count": count.Count,
    "survival": survival.Survival,
    "restricted-mean": RestrictedMean,
    "joint": Joint,
    "repeated": Repeated,
    "estimates": estimates.Estimates,
    "custom": custom.Custom,
}

__all__ = ["ENDPOINTS", "Description", "Endpoint", "Model", "Observed"]
