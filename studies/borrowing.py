"""What borrowing gains and costs: `make study NAME=borrowing ARGS="[DESIGN [REPLICATES]]"`.

A difference of means with an SD of one has the variance 4 / patients, as a log hazard ratio has
4 / events, and the same default prior. So continuous trials stand for estimates of hazard ratios.
The first region is the small one, or else is as small as any.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np

import bayes_mrct as mrct
from bayes_mrct.simulation import ContinuousTrials

METHODS = {
    "bma": "Default",
    "auto": '`spread = "auto"`',
    "hierarchical": "Hierarchical",
    "fixed": "No borrowing",
}
HIERARCHICAL = {"data": "estimates", "sd": {"type": "half-normal", "scale": 0.5}}
#: A scenario with random effects is run as this many draws of them.
DRAWS = 20


@dataclass(frozen=True)
class Design:
    """``replicates`` is for the two scenarios that give rates, and ``others`` is their share."""

    title: str
    shares: tuple
    events: int
    replicates: int
    errors: float = 3.24
    others: float = 0.3

    @property
    def sizes(self):
        return 2 * np.round(self.events * np.array(self.shares) / sum(self.shares) / 2).astype(int)


DESIGNS = {
    "four": Design("Shares 8, 35, 30, 27%; 1,300 events", (8, 35, 30, 27), 1300, 1500),
    "seven": Design("Seven equal; 800 events", (1,) * 7, 800, 800),
    "twenty": Design("Twenty unequal; 1,300 events", tuple(np.geomspace(1, 8, 20)), 1300, 60),
    "strong": Design("The first, with an effect of 8 SEs", (8, 35, 30, 27), 1300, 600, 8.0),
}


def scenarios(design):
    """Each scenario's true effects: one row, or several where they are random."""
    size, place = len(design.shares), np.arange(len(design.shares))
    effect = design.errors * 2 / np.sqrt(design.events)
    normals = np.random.default_rng(0).standard_normal((DRAWS, size))
    normals = (normals - normals.mean()) / normals.std()
    fixed = {
        "all alike": np.ones(size),
        "small null": 1.0 * (place > 0),
        "last null": 1.0 * (place < size - 1),
        "small harmed": np.where(place > 0, 1.0, -1.0),
        "every third null": 1.5 * (place % 3 > 0),
    }
    random = {"SD half the effect": 1 + normals / 2, "SD equal to the effect": 1 + normals}
    return {name: effect * np.atleast_2d(x) for name, x in (fixed | random).items()}


def run(design, effects, replicates, seed):
    """By method: the MSE in own variances, and the rates, with the regions along the last axis."""
    # The default prior is not offered for so many regions: `fit` warns against it.
    methods = ["bma"] * (len(design.shares) <= 10) + ["hierarchical", "fixed"]
    results = [
        mrct.simulate(
            ContinuousTrials(sizes=design.sizes.tolist(), effects=list(row), sd=1, better="higher"),
            replicates=max(1, replicates // len(effects)),
            seed=seed + place,
            methods=methods,
            priors={"auto": {"spread": "auto"}},
            compare={"hierarchical": HIERARCHICAL},
            inference={"draws": 100},
            workers=1,
            progress=False,
        ).dataset.isel(scenario=0)
        for place, row in enumerate(effects)
    ]
    mean = sum(x[["mse", "coverage", "rejection"]] for x in results) / len(results)
    return mean.assign(mse=mean["mse"] * design.sizes / 4)


def rows(design, replicates):
    """A row of the table for each method, and then the RMSE in each scenario."""
    found = {}
    for place, (name, effects) in enumerate(scenarios(design).items()):
        count = replicates if place < 2 else max(DRAWS, int(design.others * replicates))
        found[name] = run(design, effects, count, 100 * place)
    details = []
    for method in (x for x in METHODS if x in found["all alike"]["analysis"]):
        own = {name: x.sel(analysis=method) for name, x in found.items()}
        rmse = [float(np.sqrt(x["mse"].mean())) for x in own.values()]
        coverage = np.mean([x["coverage"].mean() for x in own.values()])
        rates = [float(own[x]["rejection"][0]) for x in ("small null", "all alike")]
        cells = [f"{p:.1%} ({100 * np.sqrt(p * (1 - p) / replicates):.1f})" for p in rates]
        cells += [f"{coverage:.1%}", f"{float(own['small null']['coverage'][0]):.0%}"]
        yield f"| {design.title} | {METHODS[method]} | {np.mean(rmse):.3f} | {' | '.join(cells)} |"
        details.append(f"{METHODS[method]}: " + ", ".join(f"{x:.2f}" for x in rmse))
    yield f"RMSE by scenario ({', '.join(found)}). {'; '.join(details)}"


def main(name=None, replicates=None):
    warnings.simplefilter("ignore", mrct.MrctWarning)
    print("| Design | Method | RMSE | False benefit | Power | Coverage | Of the null region |")
    print("|---|---|---|---|---|---|---|")
    for design in [DESIGNS[name]] if name else DESIGNS.values():
        for row in rows(design, int(replicates or design.replicates)):
            print(row, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
