"""Time to an event, modelled together with a marker that is measured over time."""

from bayes_mrct.endpoints.joint.endpoint import Joint
from bayes_mrct.endpoints.joint.marker import Marker

__all__ = ["Joint", "Marker"]
