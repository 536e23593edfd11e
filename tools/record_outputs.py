"""Record all that the package says of many small trials: `record_outputs.py FOLDER [CASE ...]`.

It uses only the public interface, so that it runs against any release. `compare_outputs` runs it
in two trees, and lists what differs.
"""

import html
import json
import re
import sys
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import tests.conftest  # noqa: F401  (one BLAS thread, before NumPy is imported)

# isort: split
import matplotlib.figure
import matplotlib.layout_engine
import matplotlib.text
import numpy as np
import pandas as pd

import bayes_mrct as mrct
from tests import trials
from tests.endpoints import contract_cases
from tests.support import BLANK_PNG


def crossed(kind, *, sizes=(150, 200, 120, 90), copies=0, trial=(), fit=(), **endpoint):
    """A trial of one kind, with options of the trial, the endpoint and the fit."""
    data = trials.frame(kind, sizes, np.linspace(-0.9, -0.3, len(sizes)), seed=1)
    data["id"] = np.arange(len(data))
    data["cohort"] = np.where((data["code"] == 0) & (data["id"] >= 100), "extension", "main")
    options = {"id": "id", **dict(trial)}
    if copies:
        data = contract_cases.imputed_copies(data, copies)
        options["imputation"] = "copy"
    if "horizon" in endpoint:
        stated = mrct.RestrictedMean("time", "y", **endpoint)
    else:
        stated = trials.endpoint(kind, **endpoint)
    return trials.trial(data, **options), stated, dict(fit)


def totals(kind, **options):
    """A table with one row for each region and arm."""
    cells = trials.frame(kind).assign(n=1).groupby(["region", "arm"], as_index=False)
    trial = trials.trial(cells[["y", "time", "n"]].sum())
    if kind == "poisson":
        return trial, mrct.Count("y", "time")
    return trial, mrct.Binary(events="y", total="n", better="lower", **options)


def varied(name, fit=(), **changes):
    """A contract case with other options."""
    trial, endpoint = contract_cases.CASES[name]()
    return trial, replace(endpoint, **changes), dict(fit)


def with_safety():
    data = mrct.datasets.load("extension_simulated")
    options = {"id": "id", "extension": {"cohort": "extension"}}
    return mrct.Trial(data, "region", "arm", "Placebo", **options), mrct.Survival("days", "event")


AGE, SMOKER = {"covariates": ["age"]}, {"strata": ["smoker"]}
BY_REGION = {"strata": ["region", "smoker"]}
EXTENDED = {"extension": {"cohort": "extension"}}
POOLED = {"pooling": {"East": ["R00", "R01"]}}
CENTRED = {"prior": {"spread": "auto"}}
TINY = (200, 150, 8, 5, 1)
CASES = contract_cases.CASES | {
    "continuous separate": partial(crossed, "continuous", variance="separate", **AGE, **SMOKER),
    "continuous separate plain": partial(crossed, "continuous", variance="separate", sizes=TINY),
    "continuous pooled": partial(crossed, "continuous", trial=POOLED, noninferiority=0.3, **SMOKER),
    "continuous tiny": partial(crossed, "continuous", sizes=TINY, **AGE, **BY_REGION),
    "continuous many": partial(crossed, "continuous", sizes=(30,) * 12),
    "binary tiny": partial(crossed, "binary", sizes=TINY),
    "binary centred": partial(crossed, "binary", sizes=(80, 60, 30), fit=CENTRED, **BY_REGION),
    "binary imputed": partial(crossed, "binary", copies=3, **AGE),
    "binary totals": partial(totals, "binary"),
    "binary extension": partial(crossed, "binary", trial=EXTENDED, equivalence=1.5),
    "risk totals": partial(totals, "binary", measure="risk_ratio"),
    "risk strata": partial(crossed, "risk_difference", **BY_REGION),
    "risk by region": partial(crossed, "risk_difference", sizes=TINY, strata=["region"]),
    "risk standardised": partial(crossed, "risk_difference", **AGE, **SMOKER),
    "risk imputed": partial(crossed, "risk_difference", copies=3),
    "ordinal strata": partial(crossed, "ordinal", sizes=(150, 120, 12), **SMOKER),
    "count totals": partial(totals, "poisson"),
    "count weights": partial(crossed, "poisson", fit={"weights": "information"}, **BY_REGION),
    "survival plain": partial(crossed, "survival", trial=POOLED, ties="breslow", intervals=3),
    "survival tiny": partial(crossed, "survival", sizes=TINY, **BY_REGION),
    "survival imputed": partial(crossed, "survival", copies=3, **AGE),
    "survival safety": with_safety,
    "cox adjusted": partial(crossed, "survival", baseline="cox", **AGE, **BY_REGION),
    "cox tiny": partial(crossed, "survival", baseline="cox", sizes=TINY, ties="breslow"),
    "restricted-mean plain": partial(crossed, "survival", horizon=0.9, trial=EXTENDED),
    "restricted-mean strata": partial(crossed, "survival", horizon=0.9, **BY_REGION),
    "joint centred": partial(varied, "joint", CENTRED, covariates=()),
    "repeated by region": partial(varied, "repeated", strata=["region"]),
    "estimates centred": partial(varied, "estimates", CENTRED, noninferiority=0.2),
}


def describe_figure(figure, target, format, **_):
    """Stands in for `savefig`: a figure's words, and a sum of each line's points."""
    words = [text.get_text() for text in figure.findobj(matplotlib.text.Text)]
    lines = [line.get_xydata() for axes in figure.axes for line in axes.lines]
    sums = [float(np.nansum(np.where(np.isfinite(points), points, 0))) for points in lines]
    target.write(BLANK_PNG if format == "png" else json.dumps([words, sums]).encode())


def page_text(path):
    """The lines of a report, without its markup."""
    body = path.read_text(encoding="utf-8").partition("</style>")[2]
    lines = html.unescape(re.sub("<[^>]*>", " ", body)).splitlines()
    return [" ".join(line.split()) for line in lines if line.strip()]


def report(fit, **options):
    """Everything that `write_report` puts in a folder."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        page = mrct.write_report(fit, folder, **options)
        tables = {x.stem: pd.read_csv(x).to_dict("list") for x in folder.glob("tables/*.csv")}
        figures = {x.stem: json.loads(x.read_text()) for x in folder.glob("figures/*.svg")}
        results = json.loads((folder / "results.json").read_text())
        return {"results": results, "text": page_text(page), "tables": tables, "figures": figures}


def groups(tree):
    """The shape and the mean of every variable that ArviZ gets."""
    return {
        f"{group}/{name}": [list(values.dims), list(values.shape), float(values.mean())]
        for group in tree.children
        for name, values in tree[group].items()
        if values.dtype.kind in "fiub"
    }


def saved_and_loaded(fit, **options):
    with tempfile.TemporaryDirectory() as name:
        fit.save(Path(name) / "fit.nc", **options)
        return mrct.load(Path(name) / "fit.nc")


def questions(name, fit):
    """By name, each further call that is made of a fit."""
    trial, endpoint = fit.trial, fit.endpoint
    focus = "R00" if trial.options["pooling"] else fit.regions[0]
    margin = 1.3 if "ratio" in fit.measure else 0.3
    options = {"consistency": fit.consistency(margin), "focus": focus}
    if name.endswith("safety"):
        events = mrct.datasets.load("extension_simulated_events")
        options["safety"] = mrct.safety(trial, events, by=["term"], exposure="days_treated")
        options["describe"] = {"baseline": ["age", "sex", "weight"]}
    compare = partial(mrct.compare, trial, endpoint, fit=fit)
    describe = partial(mrct.describe, trial, endpoint, fit=fit)
    sensitivity = partial(mrct.sensitivity, trial, endpoint, fit=fit)
    shift = partial(mrct.covariate_shift, trial, endpoint, modifiers=["age"], bootstrap=100)

    def simulate(methods):
        like = mrct.simulation.trials_like(fit)
        return mrct.simulate(like, methods=methods, replicates=3, workers=1).to_dict()

    return {
        "printed": lambda: str(fit).splitlines(),
        "report": lambda: report(fit, **options),
        "dossier": lambda: report([fit], focus=focus),
        "loaded": lambda: report(saved_and_loaded(fit), focus=fit.regions[0]),
        "arviz": lambda: groups(fit.to_datatree("all", draws=25)),
        "arviz of fixed": lambda: groups(compare().to_datatree("fixed", groups="all", draws=25)),
        "primary": lambda: compare(methods=["primary"]).to_dict(),
        "exponential": lambda: compare(methods=["exponential"]).to_dict(),
        "subgroups": lambda: describe(modifiers=["age", "smoker"]).to_dict(),
        "subgroups by age": lambda: describe(modifiers=["age"]).to_dict(),
        "periods": lambda: describe(periods=2).to_dict(),
        "leave one out": lambda: sensitivity(leave_one_out=True, margin=margin).to_dict(),
        "intervals": lambda: sensitivity(intervals=[2, 4]).to_dict(),
        "shift": lambda: shift().to_dict(),
        "robust": lambda: mrct.robust(trial, endpoint).to_dict(),
        "simulation": partial(simulate, ["bma", "fixed"]),
        "simulation exponential": partial(simulate, ["exponential"]),
    }


def record(name):
    """Each answer, or the words with which it is refused."""
    trial, endpoint, *options = CASES[name]()
    fit = mrct.fit(trial, endpoint, draws=100, **dict(*options))
    answers = {}
    for question, ask in questions(name, fit).items():
        try:
            answers[question] = ask()
        except Exception as error:
            answers[question] = f"{type(error).__name__}: {error}"
    return answers


def main(folder, *names):
    warnings.simplefilter("ignore")
    matplotlib.figure.Figure.savefig = describe_figure
    matplotlib.layout_engine.ConstrainedLayoutEngine.execute = lambda *_: None
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name in names or CASES:
        (Path(folder) / f"{name}.json").write_text(json.dumps(record(name), default=str))


if __name__ == "__main__":
    main(*sys.argv[1:])
