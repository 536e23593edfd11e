"""A fit's draws in the form that ArviZ reads."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_mrct._version import __version__
from bayes_mrct.fitting.state import State
from bayes_mrct.inference.average import CHAINS


def draw_groups(state: State) -> dict[str, Any]:
    """The ``posterior`` and ``sample_stats`` groups, as datasets that own their arrays.

    Labels and flags go into the second, which keeps them out of ArviZ's summaries and plots.
    """
    details = state.details
    draws = details.draws | {"n_blocks": details.draws["block"].max(axis=1) + 1}
    dims = details.dims | {"block": ("region",)}
    attributes = {
        "inference_library": "bayes_mrct",
        "inference_library_version": __version__,
        "measure": state.description.scale.measure,
        "effect_scale": "log" if state.description.scale.is_ratio else "identity",
        "warnings": "\n".join(state.warnings),
    }
    groups = {}
    for group, wanted in (("posterior", False), ("sample_stats", True)):
        dataset = xr.Dataset(
            {
                name: (
                    ("chain", "draw", *dims.get(name, ())),
                    x.reshape(CHAINS, -1, *x.shape[1:]).copy(),
                )
                for name, x in draws.items()
                if (x.dtype.kind != "f") == wanted
            },
            attrs=attributes,
        )
        coords = {dim: details.coords.get(dim, np.arange(n)) for dim, n in dataset.sizes.items()}
        groups[group] = dataset.assign_coords(coords)
    return groups
