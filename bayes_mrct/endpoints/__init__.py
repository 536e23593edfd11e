"""A folder for each endpoint, which turns a trial's columns and a prior into a model.

In each, ``endpoint.py`` checks the columns and settles the priors, ``model.py`` declares the
model's parts, and ``builder.py`` defines the model in PyMC.
"""

from bayes_mrct.endpoints.binary.endpoint import Binary
from bayes_mrct.endpoints.continuous.endpoint import Continuous
from bayes_mrct.endpoints.count.endpoint import Count
from bayes_mrct.endpoints.custom.endpoint import Custom
from bayes_mrct.endpoints.estimates.endpoint import Estimates
from bayes_mrct.endpoints.joint.endpoint import Joint
from bayes_mrct.endpoints.ordinal.endpoint import Ordinal
from bayes_mrct.endpoints.repeated.endpoint import Repeated
from bayes_mrct.endpoints.restricted_mean.endpoint import RestrictedMean
from bayes_mrct.endpoints.survival.endpoint import Survival
from bayes_mrct.model.endpoint import Endpoint

#: The endpoints by their ``type`` in a plan.
ENDPOINTS: dict[str, type[Endpoint]] = {
    "continuous": Continuous,
    "binary": Binary,
    "ordinal": Ordinal,
    "count": Count,
    "survival": Survival,
    "restricted-mean": RestrictedMean,
    "joint": Joint,
    "repeated": Repeated,
    "estimates": Estimates,
    "custom": Custom,
}
