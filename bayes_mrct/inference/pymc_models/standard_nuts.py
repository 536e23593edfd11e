"""NUTS on a PyMC model, in coordinates in which its Laplace approximation is standard normal.

A linear change of coordinates leaves the posterior as it is, however poor the approximation. It
makes sampling independent of units and of correlations between parameters, and warm-up short.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.inference.average import Variables
from bayes_mrct.inference.pymc_models.bridge import bridge_sampling
from bayes_mrct.inference.pymc_models.density import Graph, without_compiler
from bayes_mrct.inference.pymc_models.mode import Evaluate, find_mode
from bayes_mrct.inference.pymc_models.nuts import flat_draws, sample_nuts

#: Warm-up with a mode to start from, and without one.
_SHORT_WARM_UP, _LONG_WARM_UP = 200, 1000
#: After a divergence the model is sampled again, with the shorter steps of the second.
_TARGET_ACCEPTANCE = (0.8, 0.97)


@dataclass(frozen=True)
class Run:
    """Draws with the chains end to end: the model's variables, and the points and their density."""

    draws: Variables
    evaluate: Evaluate
    points: Array
    log_density: Array

    def log_evidence(self, rng: np.random.Generator) -> tuple[float, float]:
        """The log marginal likelihood by bridge sampling, and its Monte Carlo error."""
        return bridge_sampling(lambda z: self.evaluate(z)[0], self.points, self.log_density, rng)


def sample_model(
    model: pm.Model, *, draws: int, seed: int, progress: bool | None, label: str
) -> Run:
    """Sample a model whose parameters are all continuous."""
    density = Graph(model, native=True).density()
    try:
        mode = find_mode(density.evaluate, density.start)
        # A triangular root leaves a parameter that depends on no other along its own axis.
        centre = mode.point
        root = np.linalg.qr(mode.root.T).R.T
        tune = _SHORT_WARM_UP
    except ConvergenceError:
        centre = density.start
        root = np.eye(len(density.start))
        tune = _LONG_WARM_UP
    log_volume = float(np.log(np.abs(np.diag(root))).sum())

    def target(point: Array) -> tuple[float, Array]:
        # With the Jacobian, the density still integrates to the marginal likelihood.
        value, gradient = density.evaluate(centre + root @ point)
        return value + log_volume, gradient @ root

    with without_compiler():
        with pm.Model(model=None) as wrapper:
            pm.Potential("density", _Call(target)(pm.Flat("point", shape=len(centre)))[0])
        for acceptance in _TARGET_ACCEPTANCE:
            options: dict[str, Any] = {"tune": tune, "target_accept": acceptance, "label": label}
            tree = sample_nuts(wrapper, draws=draws, seed=seed, progress=progress, **options)
            raw = flat_draws(tree)
            if not raw["diverging"].any():
                break
    variables = density.variables(centre + raw["point"] @ root.T) | {"diverging": raw["diverging"]}
    return Run(variables, target, raw["point"], tree["sample_stats"]["lp"].to_numpy().ravel())


class _Call(Op):
    """Hands PyMC a density and a gradient that are already compiled."""

    def __init__(self, target: Evaluate) -> None:
        self.target = target

    def make_node(self, point: Any) -> Apply:
        return Apply(self, [point], [pt.dscalar(), point.type()])

    def perform(self, node: Apply, inputs: Any, storage: Any) -> None:
        value, storage[1][0] = self.target(inputs[0])
        storage[0][0] = np.asarray(value)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback
