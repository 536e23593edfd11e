"""Analyses among which every pair of options occurs, and the same analyses in other terms."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayes_mrct as mrct
from bayes_mrct.endpoints import ENDPOINTS
from tests import trials

#: By name: the kind of outcome, the keys of [endpoint], and a margin on the reported scale.
KINDS = {
    "continuous": ("continuous", {"type": "continuous", "outcome": "y"}, 0.8),
    "separate": ("continuous", {"type": "continuous", "outcome": "y", "variance": "separate"}, 0.8),
    "odds": ("binary", {"type": "binary", "outcome": "y"}, 2.5),
    "risk_difference": (
        "binary",
        {"type": "binary", "outcome": "y", "measure": "risk_difference"},
        0.2,
    ),
    "risk_ratio": ("binary", {"type": "binary", "outcome": "y", "measure": "risk_ratio"}, 1.6),
    "ordinal": ("ordinal", {"type": "ordinal", "outcome": "y"}, 2.5),
    "poisson": ("poisson", {"type": "count", "events": "y", "exposure": "time"}, 2.0),
    "negative_binomial": (
        "negative-binomial",
        {"type": "count", "events": "y", "exposure": "time", "dispersion": "negative-binomial"},
        2.0,
    ),
    "piecewise": ("survival", {"type": "survival", "time": "time", "event": "y"}, 2.0),
    "cox": ("survival", {"type": "survival", "time": "time", "event": "y", "baseline": "cox"}, 2.0),
    "restricted_mean": ("survival", {"type": "restricted-mean", "time": "time", "event": "y"}, 0.2),
    "repeated": ("continuous", {"type": "repeated", "outcome": "y", "visit": "week", "at": 8}, 0.8),
    "joint": ("survival", {"type": "joint", "time": "time", "event": "y", "intervals": 2}, 2.0),
    "estimates": (
        "continuous",
        {"type": "estimates", "measure": "difference", "estimate": "y", "se": "se", "size": "n"},
        0.8,
    ),
}
OPTIONS = {
    "endpoint": tuple(KINDS),
    "covariates": (False, True),
    "strata": (False, True),
    "imputation": (False, True),
    "extension": (False, True),
    "pooling": (False, True),
    "prior": ("default", "centred", "stated"),
    "weights": ("patients", "information", "stated"),
    "margin": ("superiority", "noninferiority", "equivalence"),
    "better": ("lower", "higher"),
    "odd": ("ordinary", "small", "one_arm", "late"),
    "ids_restart": (False, True),
}
_OF_PATIENTS = ("covariates", "strata", "imputation", "extension", "ids_restart")
#: The patients of each country and cohort. Chile is the odd region, and Asia may be pooled.
_SIZES = {"Japan": 90, "Korea": 110, "Peru": 150, "Chile": 100}
_EXTENSION = ("Japan", 60)
_RENAMED = {"Japan": "Zeta", "Korea": "Mu", "Peru": "Alpha", "Chile": "Nu", "Asia": "Kappa"}


def is_possible(options):
    """Whether some options go together. A joint model refuses imputed copies."""
    if options.get("endpoint") == "estimates":
        has_rows = any(options.get(name) for name in _OF_PATIENTS)
        return not has_rows and options.get("odd") not in ("one_arm", "late")
    if options.get("endpoint") == "joint" and options.get("imputation"):
        return False
    return options.get("odd") != "late" or options.get("extension") is not False


def pairs_of(options):
    return set(itertools.combinations(options.items(), 2))


def possible_pairs():
    levels = [(name, level) for name, each in OPTIONS.items() for level in each]
    pairs = itertools.combinations(levels, 2)
    return [(a, b) for a, b in pairs if a[0] != b[0] and is_possible(dict([a, b]))]


@functools.cache
def covering_cases():
    """Greedily: each case starts from a pair that is left, and is the best of many seeded tries."""
    rng, left, cases = np.random.default_rng(0), dict.fromkeys(possible_pairs()), []
    while left:
        tries = []
        while len(tries) < 40:
            drawn = {name: each[rng.integers(len(each))] for name, each in OPTIONS.items()}
            options = drawn | dict(next(iter(left)))
            tries += [options] if is_possible(options) else []
        best = max(tries, key=lambda options: len(pairs_of(options) & left.keys()))
        left = dict.fromkeys(pair for pair in left if pair not in pairs_of(best))
        cases.append(Case(**best, seed=len(cases)))
    return cases


@dataclass(frozen=True)
class Case:
    """One analysis. The fields after ``seed`` state it in other terms, which must not matter."""

    endpoint: str
    covariates: bool
    strata: bool
    imputation: bool
    extension: bool
    pooling: bool
    prior: str
    weights: str
    margin: str
    better: str
    odd: str
    ids_restart: bool
    seed: int
    swapped: bool = False
    disguised: bool = False

    def __str__(self):
        chosen = {name: getattr(self, name) for name in OPTIONS}
        return "-".join(name if x is True else x for name, x in chosen.items() if x)

    def name(self, region):
        return _RENAMED[region] if self.disguised else region

    @property
    def focus(self):
        return self.name("Japan")

    @property
    def is_ratio(self):
        return KINDS[self.endpoint][2] > 1

    @property
    def unit(self):
        """What the effects are multiplied by, in the other units of a disguised case."""
        has_units = KINDS[self.endpoint][0] == "continuous" or self.endpoint == "restricted_mean"
        return 50.0 if self.disguised and has_units else 1.0

    @property
    def data_keys(self):
        keys = {"region": "country"}
        if self.endpoint != "estimates":
            keys |= {"arm": "arm", "control": int(self.swapped), "id": "id"}
        if self.pooling:
            keys["pooling"] = {self.name("Asia"): [self.name("Japan"), self.name("Korea")]}
        if self.imputation:
            keys["imputation"] = "copy"
        if self.extension:
            keys["extension"] = {"cohort": "late"}
        return keys

    @property
    def endpoint_keys(self):
        _, keys, margin = KINDS[self.endpoint]
        is_higher = (self.better == "higher") != self.swapped
        keys = keys | {"better": "higher" if is_higher else "lower"}
        if self.margin != "superiority":
            keys[self.margin] = margin * self.unit
        if self.covariates:
            keys["covariates"] = ["age"]
        if self.strata:
            keys["strata"] = ["smoker"]
        if self.endpoint == "restricted_mean":
            keys["horizon"] = 0.9 * self.unit
        if self.endpoint == "joint":
            keys["marker"] = {"time": "when", "value": "level"}
        return keys

    @property
    def prior_keys(self):
        if self.prior == "stated":
            effect = {"mean": 0.0, "sd": 0.7 * self.unit}
            return {"effect": effect, "partitions": {"type": "dirichlet-process"}}
        return {"spread": "auto"} if self.prior == "centred" else {}

    @property
    def inference_keys(self):
        weights = self.weights
        if weights == "stated":
            weights = {"Asia": 3} if self.pooling else {"Japan": 2, "Korea": 1}
            weights |= {"Peru": 1, "Chile": 0 if self.odd in ("one_arm", "late") else 0.5}
            weights = {self.name(region): weight for region, weight in weights.items()}
        return {"weights": weights, "draws": 250}

    @property
    def consistency_margin(self):
        return KINDS[self.endpoint][2] * self.unit

    def arguments(self):
        """The trial and the endpoint, as a Python user would make them."""
        data, visits = self.tables()
        keys = self.endpoint_keys
        if visits is not None:
            keys["marker"]["file"] = visits
        return mrct.Trial(data, **self.data_keys), ENDPOINTS[keys.pop("type")](**keys)

    def fit(self, **changes):
        return mrct.fit(*self.arguments(), self.prior_keys, **self.inference_keys | changes)

    def plan(self, folder):
        """The same analysis as the tables of a plan, whose files are written to the folder."""
        data, visits = self.tables()
        data.to_csv(folder / "data.csv", index=False)
        endpoint = self.endpoint_keys
        if visits is not None:
            visits.to_csv(folder / "visits.csv", index=False)
            endpoint["marker"]["file"] = "visits.csv"
        return {
            "focus": self.focus,
            "data": {"file": "data.csv", **self.data_keys},
            "endpoint": endpoint,
            "prior": self.prior_keys,
            "inference": self.inference_keys,
            "consistency": {"margin": self.consistency_margin},
        }

    def tables(self):
        """The trial's table, and the marker's visits or None."""
        rng = np.random.default_rng([self.seed, 1])
        data, visits = self._patients(rng), None
        if self.endpoint == "joint":
            visits = _marker_visits(data, rng)
        elif self.endpoint == "repeated":
            data = _two_visits(data, rng)
        elif self.endpoint == "estimates":
            data = _estimates(data, self.swapped)
        if self.imputation:
            data = _imputed_copies(data, rng)
        data = data.round(6)
        visits = None if visits is None else visits.round(6)
        if not self.disguised:
            return data, visits
        return self._disguise(data), None if visits is None else self._disguise(visits)

    def _patients(self, rng):
        sizes = _SIZES | ({"Chile": 24} if self.odd == "small" else {})
        groups = [(x, "main", size) for x, size in sizes.items()]
        if self.odd == "late":
            groups[-1] = ("Chile", "late", sizes["Chile"])
        if self.extension:
            groups.append((_EXTENSION[0], "late", _EXTENSION[1]))
        rows = [(country, cohort) for country, cohort, size in groups for _ in range(size)]
        data = pd.DataFrame(rows, columns=["country", "cohort"])
        size = len(data)
        data["id"] = data.groupby("country").cumcount() + 1 if self.ids_restart else range(size)
        data["arm"] = np.arange(size) % 2
        data["age"] = rng.normal(size=size)
        data["smoker"] = rng.integers(2, size=size)
        if self.odd == "one_arm":
            data = data[(data["country"] != "Chile") | (data["arm"] == 0)].reset_index(drop=True)
        # A lower hazard is a higher restricted mean.
        is_up = (self.better == "higher") != (self.endpoint == "restricted_mean")
        effect = (0.6 if is_up else -0.6) * np.where(data["cohort"] == "late", 0.2, 1.0)
        linear = effect * (data["arm"] - 0.5) + 0.3 * data["age"] - 0.3 * data["smoker"]
        return data.assign(**trials.outcomes(KINDS[self.endpoint][0], linear.to_numpy(), rng))

    def _disguise(self, table):
        """Other names of regions, other units, and another order of the rows."""
        table = table.assign(country=table["country"].map(_RENAMED))
        factors = {"age": 10.0, "time": 50.0, "when": 50.0, "se": self.unit}
        if KINDS[self.endpoint][0] == "continuous":
            factors["y"] = self.unit
        table = table.assign(**{x: table[x] * by for x, by in factors.items() if x in table})
        return table.sample(frac=1, random_state=self.seed)


def _marker_visits(patients, rng):
    own = patients[["country", "id", "arm", "time"]].assign(level=rng.normal(size=len(patients)))
    visits = own.merge(pd.Series([0.0, 0.2, 0.5], name="when"), how="cross").query("when < time")
    noise = rng.normal(0, 0.5, len(visits))
    level = visits["level"] + visits["arm"] * visits["when"] + noise
    return visits.assign(level=level).drop(columns=["arm", "time"])


def _two_visits(patients, rng):
    early = patients.assign(week=4, y=0.6 * patients["y"] + rng.normal(size=len(patients)))
    late = patients.assign(week=8)[rng.random(len(patients)) > 0.1]
    return pd.concat([early, late], ignore_index=True)


def _estimates(patients, swapped):
    arms = patients.groupby(["country", "arm"])["y"].agg(["mean", "sem", "size"]).unstack()
    difference = arms["mean"][1] - arms["mean"][0]
    columns = {
        "y": -difference if swapped else difference,
        "se": np.hypot(arms["sem"][0], arms["sem"][1]),
        "n": arms["size"].sum(axis=1),
    }
    return pd.DataFrame(columns).reset_index()


def _imputed_copies(data, rng):
    """Three copies, in each of which a tenth of the outcomes are those of a like row."""
    like = data.groupby([x for x in ("country", "cohort", "arm", "week") if x in data]).indices
    missing, copies = rng.random(len(data)) < 0.1, []
    for number in (1, 2, 3):
        donor = np.arange(len(data))
        for rows in like.values():
            donor[rows[missing[rows]]] = rng.choice(rows, missing[rows].sum())
        outcomes = {name: data[name].to_numpy()[donor] for name in ("y", "time")}
        copies.append(data.assign(copy=number, **outcomes))
    return pd.concat(copies, ignore_index=True)
