"""The performance measures of a study, from the scenarios' tallies, as labelled arrays."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError
from bayes_mrct.simulation.study import Study
from bayes_mrct.simulation.tally import FAILED, WARNED, Tally, mean_and_error, ratio_and_error

if TYPE_CHECKING:
    import xarray as xr

PERFORMANCE = ("rejection", "bias", "mse", "relative_mse", "coverage")
CONSISTENCY = (
    *("global_consistency", "all_pairs", "pairwise_consistency", "local_consistency"),
    "retention",
)
_RATES = {"alternative_rejection": "true_positive_rate", "null_rejection": "false_positive_rate"}
_PARTS: dict[str, int | slice] = {"overall_": 0, "": slice(1, -2), "alternative_": -2, "null_": -1}
# A dimension called "method" could not be selected, since `sel` has an argument of that name.
_DIMS = ("scenario", "analysis", "region", "other")


def metric_name(part: str, measure: str) -> str:
    """The variable that has a measure for ``"overall_"``, ``"alternative_"`` or ``"null_"``."""
    return _RATES.get(part + measure, part + measure)


#: Names that a custom method's numbers cannot take.
RESERVED = frozenset(
    [
        *(metric_name(part, measure) for part in _PARTS for measure in PERFORMANCE),
        *CONSISTENCY,
        *_DIMS,
        *("estimate", "prob_benefit", "prob_below_truth", "overall_estimate", "replicate"),
        *("overall_prob_benefit", "overall_prob_below_truth", "overall_truth", "truth", "size"),
        *("is_null", "overall_is_null", FAILED, WARNED),
    ]
)


def summary_dataset(study: Study, tallies: Sequence[Tally]) -> "xr.Dataset":
    """Every measure, with its Monte Carlo error under the same name and ``_mcse``."""
    variables: dict[str, Array] = {}
    present = list(dict.fromkeys(name for tally in tallies for _, name in tally.moments))
    order = [name for name in (*PERFORMANCE, *CONSISTENCY) if name in present]
    for name in order + sorted(set(present) - set(order)):
        held = _gathered(study, tallies, name)
        if name == "relative_mse":
            mean, error = ratio_and_error(np.moveaxis(held, 3, 1))
        else:
            mean, error = mean_and_error(held)
        if name in PERFORMANCE:
            for part, index in _PARTS.items():
                variables[metric_name(part, name)] = mean[..., index]
                variables[f"{metric_name(part, name)}_mcse"] = error[..., index]
        else:
            variables |= {name: mean, f"{name}_mcse": error}
            if name not in CONSISTENCY:
                variables[f"{name}_count"] = held[0].astype(int)
    for kind in (FAILED, WARNED):
        variables[kind] = np.zeros((len(tallies), len(study.methods)), dtype=int)
        for place, tally in enumerate(tallies):
            for (method, its_kind, _), failure in tally.failures.items():
                if its_kind == kind:
                    variables[kind][place, study.methods.index(method)] += failure.count
    return _dataset(study, variables, _DIMS)


def replicates_dataset(study: Study, tallies: Sequence[Tally], replicates: int) -> "xr.Dataset":
    """Each replicate's own numbers; NaN where a method gave none."""
    arrays: dict[str, Array] = {}
    for place, tally in enumerate(tallies):
        for (method, name), pieces in tally.rows.items():
            for start, rows in pieces:
                if name not in arrays:
                    shape = (len(tallies), len(study.methods), replicates, *rows.shape[1:])
                    arrays[name] = np.full(shape, np.nan)
                arrays[name][place, study.methods.index(method), start : start + len(rows)] = rows
    for name in ("estimate", "prob_benefit", "prob_below_truth"):
        if name in arrays:
            arrays[f"overall_{name}"], arrays[name] = arrays[name][..., 0], arrays[name][..., 1:]
    dims = (*_DIMS[:2], "replicate", *_DIMS[2:])
    dataset = _dataset(study, dict(sorted(arrays.items())), dims)
    return dataset.assign_coords(replicate=np.arange(replicates))


def _gathered(study: Study, tallies: Sequence[Tally], name: str) -> Array:
    """The moments of one measure, as ``(3, scenario, method, ...)``."""
    found = {
        (place, study.methods.index(method)): held
        for place, tally in enumerate(tallies)
        for (method, its_name), held in tally.moments.items()
        if its_name == name
    }
    shapes = {held.shape[1:] for held in found.values()}
    if len(shapes) > 1:
        raise InputError(f"{name!r} is one number from some methods, and several from others.")
    gathered = np.zeros((3, len(tallies), len(study.methods), *shapes.pop()))
    for (place, method), held in found.items():
        gathered[:, place, method] = held
    return gathered


def _dataset(study: Study, arrays: dict[str, Array], dims: Sequence[str]) -> "xr.Dataset":
    import xarray as xr

    targets = map(study.targets_in, range(len(study.scenarios)))
    truth, null = map(np.array, zip(*targets, strict=True))
    both = ("scenario", "region")
    coords: dict[str, Any] = {
        "scenario": list(study.names),
        "analysis": list(study.methods),
        "region": list(study.scenarios[0]._names),
        "size": (both, np.array([trials.sizes for trials in study.scenarios])),
        "truth": (both, truth[:, 1:]),
        "is_null": (both, null[:, 1:]),
        "overall_truth": ("scenario", truth[:, 0]),
        "overall_is_null": ("scenario", null[:, 0]),
    }
    if "pairwise_consistency" in arrays:
        coords["other"] = coords["region"]
    return xr.Dataset({name: (dims[: x.ndim], x) for name, x in arrays.items()}, coords)
