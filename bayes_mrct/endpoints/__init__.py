"""Endpoints: each turns a trial's columns and a prior into a model that inference can average."""

from bayes_mrct.endpoints.base import Description, Endpoint, Model, Observed
from bayes_mrct.endpoints.binary import Binary
from bayes_mrct.endpoints.continuous import Continuous
from bayes_mrct.endpoints.count import Count
from bayes_mrct.endpoints.custom import Custom
from bayes_mrct.endpoints.estimates import Estimates
from bayes_mrct.endpoints.extras import Extras
from bayes_mrct.endpoints.joint import Joint, Marker
from bayes_mrct.endpoints.survival import Survival

#: The endpoints by their ``type`` in a plan.
ENDPOINTS: dict[str, type[Endpoint]] = {
    "continuous": Continuous,
    "binary": Binary,
    "count": Count,
    "survival": Survival,
    "joint": Joint,
    "estimates": Estimates,
    "custom": Custom,
}

__all__ = [
    "ENDPOINTS",
    "Binary",
    "Continuous",
    "Count",
    "Custom",
    "Description",
    "Endpoint",
    "Estimates",
    "Extras",
    "Joint",
    "Marker",
    "Model",
    "Observed",
    "Survival",
]
