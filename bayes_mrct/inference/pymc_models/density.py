"""A PyMC model's log density, as a function of one vector of unconstrained parameters."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad
from pytensor.compile.mode import Mode, get_default_mode
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba import NumbaLinker

from bayes_mrct.arrays import Array
from bayes_mrct.inference.average import Variables

#: A derived variable with more elements than this, and than the model has parameters, is not kept.
_MOST_ELEMENTS = 1000
_OPTIONS = {"on_unused_input": "ignore", "trust_input": True}


@dataclass(frozen=True)
class Density:
    """The joint density of parameters and data, with its constants and its transforms' Jacobians.

    Attributes
    ----------
    start
        A point from which to search.
    evaluate
        Gives the log density at a point, and its gradient.
    variables
        Gives the model's named variables at each of ``(draw, parameter)`` points.
    """

    start: Array
    evaluate: Callable[[Array], tuple[float, Array]]
    variables: Callable[[Array], Variables]


def without_compiler() -> Any:
    """A context in which PyTensor compiles nothing, whatever its settings."""
    return pytensor.config.change_flags(cxx="", mode="FAST_COMPILE")


class Graph:
    """One PyMC model. Each function of it is made when it is first needed.

    Parameters
    ----------
    native
        Whether to compile the gradient with PyTensor's own backend. That takes seconds, and repays
        tens of thousands of calls.

    Attributes
    ----------
    places
        For each free variable, its elements' positions in the vector, in the variable's shape.
    """

    def __init__(self, model: pm.Model, *, native: bool = False) -> None:
        self.model = model
        self.native = native
        with without_compiler():
            self._point = make_initial_point_fn(model=model, return_transformed=True)(0)
        self._inputs = [model.rvs_to_values[variable] for variable in model.free_RVs]
        parts = [np.asarray(self._point[value.name], dtype=float) for value in self._inputs]
        self.start = np.concatenate([part.ravel() for part in parts])
        ends = np.cumsum([part.size for part in parts])
        self.places = {
            variable.name: np.arange(end - part.size, end).reshape(part.shape)
            for variable, part, end in zip(model.free_RVs, parts, ends, strict=True)
        }

    def density(self) -> Density:
        """The model's own density."""
        function = self.discounted([])
        nothing = np.zeros(len(self.start))
        return Density(self.start, lambda point: function(point, nothing), self.variables)

    def discounted(self, names: Sequence[str]) -> Callable[[Array, Array], tuple[float, Array]]:
        """The log density and its gradient, less a share of the priors of the named variables.

        The function takes a point and, in the same layout, the share to take off each element.
        """
        shares = pt.dvector("shares")
        variables = [*self.model.basic_RVs, *self.model.potentials]
        total = pt.as_tensor(0.0, dtype="float64")
        for variable, terms in zip(variables, self.model.logp(variables, sum=False), strict=True):
            if variable.name in names:
                # A multivariate prior has one term for each row of its variable.
                places = self.places[variable.name]
                while places.ndim > terms.ndim:
                    places = places[..., 0]
                terms = terms * (1 - shares[places])
            total += terms.sum()
        (total,), point = self._joined([total])
        with without_compiler():
            total = rewrite_pregrad(total)
        inputs = [point, shares]
        outputs = [total, pytensor.grad(total, point)]
        if self.native and _can_compile():
            function = _compiled(inputs, outputs)
        else:
            function = interpreted(inputs, outputs, "canonicalize", "stabilize")

        def evaluate(point: Array, shares: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):
                value, gradient = function(point, shares)
            finite = np.isfinite(value) and np.isfinite(gradient).all()
            return (float(value), gradient) if finite else (-np.inf, np.zeros(len(point)))

        return evaluate

    def log_density(self, points: Array) -> Array:
        """The log density at a few points, without the cost of making its gradient."""
        outputs, point = self._joined([self.model.logp()])
        function = interpreted([point], outputs)
        with np.errstate(all="ignore"):
            return np.array([function(point)[0] for point in points])

    def variables(self, points: Array) -> Variables:
        """The free and derived variables, on their own scales, at each point."""
        names, function = self._variables
        with np.errstate(all="ignore"):
            rows = [function(np.array(point)) for point in points]
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))

    @cached_property
    def _variables(self) -> tuple[list[str], Any]:
        variables = [*self.model.free_RVs, *self.model.deterministics]
        outputs, point = self._joined(self.model.replace_rvs_by_values(variables))
        function = interpreted([point], outputs)
        most = max(_MOST_ELEMENTS, len(self.start))
        with np.errstate(all="ignore"):
            small = [i for i, value in enumerate(function(self.start)) if np.size(value) <= most]
        if len(small) < len(outputs):
            function = interpreted([point], [outputs[i] for i in small])
        return [variables[i].name for i in small], function

    def _joined(self, outputs: Sequence[Any]) -> tuple[list[Any], Any]:
        return join_nonshared_inputs(self._point, outputs, self._inputs)


@node_rewriter([pt.add, pt.mul])
def _in_pairs(_: Any, node: Any) -> list[Any] | None:
    """Split long sums and products, which PyTensor would otherwise work out number by number."""
    if len(node.inputs) <= 2:
        return None
    result = node.outputs[0]
    return [reduce(node.op, [term.astype(result.dtype) for term in node.inputs])]


def _can_compile() -> bool:
    return bool(pytensor.config.cxx) or isinstance(get_default_mode().linker, NumbaLinker)


def _compiled(inputs: list[Any], outputs: list[Any]) -> Any:
    """A function in machine code, by PyTensor's own backend."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        return pm.compile(inputs, outputs, **_OPTIONS)


def interpreted(
    inputs: list[Any], outputs: list[Any], *rewrites: str, seed: int | None = None
) -> Any:
    """A function that runs through NumPy: slower by the call, but ready at once."""
    mode = Mode("vm", "fast_compile").including(*rewrites).register((in2out(_in_pairs), 100))
    with without_compiler():
        return pm.compile(inputs, outputs, random_seed=seed, mode=mode, **_OPTIONS)
