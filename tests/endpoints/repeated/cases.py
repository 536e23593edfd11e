"""Trials with repeated measures, their published results, and the model from its definition."""

import numpy as np
import pandas as pd
from scipy import optimize

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.endpoints.repeated.mmrm.reml import reml
from bayes_mrct.endpoints.repeated.series import Condensed, Series
from bayes_mrct.simulation import RepeatedTrials
from tests import trials
from tests.support import public_data

WEEKS = np.array(["Week 4", "Week 8", "Week 12", "Week 24"])
#: Minus twice the REML log likelihood of FEV1 ~ 1, as SAS prints it (from the R package mmrm).
SAS_STRUCTURES = {
    "ar1": 3875.49945,
    "heterogeneous-ar1": 3739.96835,
    "compound-symmetry": 3917.98184,
    "heterogeneous-compound-symmetry": 3784.85342,
    "heterogeneous-toeplitz": 3722.38018,
}
#: Each public trial's file, its [data] and its [endpoint].
PLANS = {
    "antidepressant": (
        "sas/antidepressant.csv",
        'region = "POOLINV"\narm = "THERAPY"\ncontrol = "PLACEBO"\nid = "PATIENT"',
        'outcome = "CHANGE"\nvisit = "VISIT"\nat = 7\nby_visit = ["BASVAL"]\nbetter = "lower"',
    ),
    "fev": (
        "sas/fev_data.csv",
        'region = "RACE"\narm = "ARMCD"\ncontrol = "PBO"',
        'outcome = "FEV1"\nvisit = "AVISIT"\nat = "VIS4"\ncovariates = ["SEX"]\n'
        'strata = ["RACE"]\nbetter = "higher"',
    ),
    "bcva": (
        "sas/bcva_data.csv",
        'region = "RACE"\narm = "ARMCD"\ncontrol = "CTL"',
        'outcome = "BCVA_CHG"\nvisit = "AVISIT"\nat = "VIS10"\ncovariates = ["BCVA_BL"]\n'
        'strata = ["RACE"]\nbetter = "higher"',
    ),
    "adas": (
        "adam/adadas_actot.csv",
        'region = "SITEGR1"\narm = "TRTP"\ncontrol = "Placebo"\ntreated = "Xanomeline High Dose"\n'
        'where = { EFFFL = "Y", ANL01FL = "Y", DTYPE = "" }',
        'outcome = "CHG"\nvisit = "AVISIT"\nat = "Week 24"\nby_visit = ["BASE"]\nbetter = "lower"',
    ),
    "cdystonia": (
        "trials/cdystonia.csv",
        'region = "site"\narm = "treat"\ncontrol = 3\ntreated = 1\nid = "id"\n'
        "where = { week = [2, 4, 8, 12, 16] }",
        'outcome = "twstrs"\nvisit = "week"\nat = 4\nbetter = "lower"',
    ),
}


def public_plan(name, folder):
    file, data, endpoint = PLANS[name]
    text = f'[data]\nfile = "x"\n{data}\n[endpoint]\ntype = "repeated"\n{endpoint}\n'
    (folder / f"{name}.toml").write_text(text)
    return read_plan(folder / f"{name}.toml", public_data(file))


def protocol_figures(plan):
    """What SAS or R prints of the protocol's model."""
    fitted = plan.endpoint._model(plan.trial, mrct.Prior()).data.protocol_mmrm
    effect = fitted.fixed_effects().effects
    return {
        "estimate": effect.estimate[0],
        "se": fitted.contrasts.plain[0, 0] ** 0.5,
        "Kenward-Roger se": effect.se[0],
        "df": effect.df[0],
        "deviance": fitted.reml.gls.deviance,
    }


#: As printed. The last place of each is its precision.
PUBLISHED = {
    "antidepressant": {
        "estimate": "-2.8018",
        "se": "1.1140",
        "Kenward-Roger se": "1.1163",
        "df": "150",
        "deviance": "3494.20285",
    },
    "fev": {"estimate": "4.3985", "se": "1.6805", "df": "133", "deviance": "3386.44988"},
    "bcva": {"estimate": "3.07226", "se": "0.18148", "deviance": "32071.0297"},
}


#: SAS stops its search a little early on the FEV data: its deviance is above the minimum. For these
#: three figures R's `nlme::gls`, with tolerances of 1e-12, gives the values here.
CONVERGED = {"1.6805": "1.68055", "3386.44988": "3386.44987", "3917.98184": "3917.98183"}


def in_last_places(ours, printed):
    """A difference in units of the last printed digit. Within 0.5, the two print alike."""
    return abs(ours - float(printed)) * 10 ** len(str(printed).partition(".")[2])


def against_sas(ours, printed):
    """Each reference for a figure, with our distance from it and the distance that is allowed."""
    if (converged := CONVERGED.get(str(printed))) is None:
        return [(printed, in_last_places(ours, printed), 0.5)]
    limits = {printed: 1.0, converged: 0.5}
    return [(value, in_last_places(ours, value), limit) for value, limit in limits.items()]


def deviance_of_one_mean(structure):
    """The REML deviance of FEV1 ~ 1, in which a covariate of ones replaces the visits' means."""
    data = pd.read_csv(public_data("sas/fev_data.csv")).dropna(subset="FEV1")
    outcome = data.pivot(index="USUBJID", columns="AVISIT", values="FEV1").to_numpy()
    ones = 1.0 * ~np.isnan(outcome)[..., None]
    data = Condensed.of(Series(1, np.zeros(len(outcome), int), outcome, ones, np.array([False])))
    return reml(Condensed(**vars(data) | {"present": ~data.present}), structure).gls.deviance


def frame(sizes=(30, 40, 50), effects=(-3, -2, -1), *, dropout=0.3, skipped=0.05, seed=0):
    """Visits with dropout and missed visits, a baseline, and a covariate that changes."""
    generator = RepeatedTrials(
        sizes=sizes,
        regions=list("ABCDEFGHIJKLMNOP"[: len(sizes)]),
        effects=effects,
        sd=[2, 2.5, 3, 3],
        dropout=dropout,
        better="lower",
        covariates=[{"name": "base", "effect": 1}, {"name": "age", "effect": 0.3}],
    )
    data, rng = generator.draw(seed)[0].data, np.random.default_rng(seed)
    data = data.assign(visit=WEEKS[data["visit"] - 1], dose=rng.standard_normal(len(data)))
    data = data.astype({"region": str, "arm": str}).rename(columns={"outcome": "y"})
    return data[rng.random(len(data)) >= skipped].reset_index(drop=True)


def arguments(data, trial=None, **options):
    trial = {"control": "control", "id": "id"} | (trial or {})
    options = {"at": "Week 24", "by_visit": ["base"], "better": "lower"} | options
    return mrct.Trial(data, "region", "arm", **trial), mrct.Repeated("y", "visit", **options)


def fit(data, trial=None, **options):
    return trials.quiet_fit(*arguments(data, trial, **options))


class Dense:
    """REML and Kenward and Roger's formulas as they are printed, with one matrix of all the rows.

    The covariance's derivatives and the information matrix are numerical.
    """

    def __init__(self, data, design, matrix):
        self.x, self.y, self.matrix = design, data["y"].to_numpy(), matrix
        visit = pd.Categorical(data["visit"], WEEKS).codes
        self.pairs, self.same = np.ix_(visit, visit), np.equal.outer(*[data["id"].to_numpy()] * 2)

    def rows(self, parameters):
        return self.matrix(parameters)[self.pairs] * self.same

    def deviance(self, parameters):
        root = np.linalg.cholesky(self.rows(parameters))
        whitened = np.linalg.solve(root, np.c_[self.x, self.y])
        triangle = np.abs(np.diag(np.linalg.qr(whitened, mode="r")))
        logs = np.log(np.diag(root)).sum() + np.log(triangle[:-1]).sum()
        return 2 * logs + triangle[-1] ** 2 + np.subtract(*self.x.shape) * np.log(2 * np.pi)

    def gradient(self, parameters):
        steps = 1e-4 * np.eye(len(parameters))
        return (
            np.array([self.deviance(parameters + h) - self.deviance(parameters - h) for h in steps])
            / 2e-4
        )

    def inference(self, parameters, contrasts):
        """The contrasts' estimates, adjusted errors and degrees of freedom."""
        w = 2 * np.linalg.inv(optimize.approx_fprime(parameters, self.gradient, 1e-5))
        inverse, steps = np.linalg.inv(self.rows(parameters)), 1e-6 * np.eye(len(w))
        weighted = inverse @ self.x
        phi = np.linalg.inv(self.x.T @ weighted)
        moved = [
            (self.rows(parameters + h) - self.rows(parameters - h)) @ weighted / 2e-6 for h in steps
        ]
        p = [weighted.T @ one for one in moved]
        middle = sum(
            w[a, b] * (moved[a].T @ inverse @ moved[b] - p[a] @ phi @ p[b])
            for a, b in np.ndindex(w.shape)
        )
        adjusted = np.diag(contrasts @ (phi + 2 * phi @ middle @ phi) @ contrasts.T)
        slopes = np.array([np.diag(contrasts @ phi @ one @ phi @ contrasts.T) for one in p])
        df = 2 * np.diag(contrasts @ phi @ contrasts.T) ** 2 / (slopes * (w @ slopes)).sum(axis=0)
        return contrasts @ phi @ weighted.T @ self.y, np.sqrt(adjusted), df


def gap_from_nuts():
    """The verification of a trial of 200 patients, and its largest gaps in posterior SDs."""
    found = fit(frame((50, 70, 80), (-2.5, -2, -0.5))).verify(top=2, draws=500)
    table = found.effects.set_index(["model", "region", "statistic"])
    gaps = table["difference"].unstack().abs().div(table["nuts"].unstack()["sd"], axis=0)
    return found, gaps.max()
