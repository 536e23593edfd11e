"""The proposal for importance sampling where there are shared parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.inference.newton import log_posterior
from bayes_mrct.inference.refined.centred_profile import tabulate
from bayes_mrct.inference.refined.profile import Profile
from bayes_mrct.inference.solver import Solver
from bayes_mrct.likelihoods import Point
from bayes_mrct.numerics import LOG_2PI, chunks
from bayes_mrct.partitions import same_block
from bayes_mrct.priors import Centred
from bayes_mrct.progress import progress_bar

_T_DF = 6
#: Where further profiles stand, in SDs of the last shared parameter.
_LAYERS = np.array([-1.2, 0.0, 0.8, 1.6, 2.6])


@dataclass(frozen=True)
class Proposal:
    """Effects and intercepts from a profile, and shared parameters from a t distribution.

    Attributes
    ----------
    layered
        Whether each draw uses the nearest of several profiles along the last shared parameter. A
        dispersion needs that: it changes how wide the other parameters' posteriors are.
    centred
        The effects' prior, in place of the likelihood's own.
    """

    solver: Solver
    centre: Point
    covariance: Array
    layered: bool = False
    centred: Centred | None = None

    @cached_property
    def profile(self) -> Profile:
        """The likelihood tabulated at the centre's shared parameters."""
        return self._tabulate(self.centre.shared)

    def draw(
        self,
        labels: Array,
        uniforms: Array,
        rng: np.random.Generator,
        progress: bool | None = False,
    ) -> tuple[Point, Array]:
        """A draw under each partition, and the log marginal likelihood that it estimates."""
        size = len(labels)
        conditional = self.solver.conditional
        if self.solver.likelihood.n_shared == 0:
            effect = self.profile.draw_effects(labels, uniforms)[0]
            local = self.profile.draw_intercepts(effect, rng)[0]
            return Point(effect, np.zeros((size, 0)), local), np.zeros(size)
        shift, log_proposal = self._draw_shifts(size, rng)
        offsets, profiles = self._layers
        layer = np.abs(shift[:, -1:] - offsets[:, -1]).argmin(axis=1)
        effect = np.empty(labels.shape)
        local = np.empty(labels.shape)
        for index in np.unique(layer):
            rows = layer == index
            effect[rows], log_effect = profiles[index].draw_effects(labels[rows], uniforms[rows])
            local[rows], log_local = profiles[index].draw_intercepts(effect[rows], rng)
            log_proposal[rows] += log_effect + log_local
        # These two shears have a Jacobian of one.
        shift += (effect - self.centre.effect) @ conditional.slope.T
        local -= (shift - offsets[layer]) @ conditional.local_slope[:, 1:].T
        point = Point(effect, self.centre.shared + shift, local)
        return point, self._log_joint(labels, point, progress) - log_proposal

    def adapted(self, point: Point, weights: Array) -> "Proposal":
        """Move to the weighted draws' mean and spread, as far as their number supports."""
        ess = 1 / (weights @ weights)
        trust = ess / (ess + 5 * len(self.covariance) + 10)
        mean = Point(weights @ point.effect, weights @ point.shared, weights @ point.local)
        left = point.shared - mean.shared
        left -= (point.effect - mean.effect) @ self.solver.conditional.slope.T
        covariance = trust * (left.T * weights) @ left + (1 - trust) * self.covariance
        centre = self.centre.towards(mean, np.array(trust))
        return replace(self, centre=centre, covariance=covariance)

    def _tabulate(self, shared: Array) -> Profile:
        fixed = self.solver.likelihood.fix_shared(shared)
        return tabulate(fixed, self.solver.conditional.information_kept, self.centred)

    @cached_property
    def _layers(self) -> tuple[Array, list[Profile]]:
        """Each profile, and how far its shared parameters are from the centre's."""
        scores = _LAYERS if self.layered else np.zeros(1)
        offsets = scores[:, None] * self.covariance[-1] / np.sqrt(self.covariance[-1, -1])
        shared = self.centre.shared
        return offsets, [self._tabulate(shared + x) if x.any() else self.profile for x in offsets]

    def _draw_shifts(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws from the t distribution about zero, and their log density."""
        root = np.linalg.cholesky(self.covariance)
        q = len(self.covariance)
        score = rng.standard_normal((size, q)) * np.sqrt(_T_DF / rng.chisquare(_T_DF, (size, 1)))
        constant = special.gammaln((_T_DF + q) / 2) - special.gammaln(_T_DF / 2)
        constant -= q / 2 * np.log(_T_DF * np.pi) + np.log(np.diag(root)).sum()
        return score @ root.T, constant - (_T_DF + q) / 2 * np.log1p((score**2).sum(axis=1) / _T_DF)

    def _log_joint(self, labels: Array, point: Point, progress: bool | None) -> Array:
        """The exact log likelihood plus the normalised log prior.

        A centred prior is left out, since its profile gives densities relative to it.
        """
        likelihood = self.solver.likelihood
        effect_weight = 0.0 if self.profile.is_relative else 1.0
        n_effects = effect_weight * (labels.max(axis=1) + 1.0)
        total = -n_effects * (np.log(likelihood.effect_sd) + LOG_2PI / 2)
        total -= (np.log(likelihood.shared_sd) + LOG_2PI / 2).sum()
        if likelihood.local_sd is not None:
            total -= likelihood.n_regions * (np.log(likelihood.local_sd) + LOG_2PI / 2)
        with progress_bar("Weighting draws", len(labels), progress) as advance:
            for part in chunks(len(labels), 2 * (likelihood.cost + likelihood.n_regions**2)):
                share = effect_weight / same_block(labels[part]).sum(axis=-1)
                total[part] += log_posterior(likelihood, share, point[part])
                advance(part.stop - part.start)
        return total
