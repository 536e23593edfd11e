"""Valid trials that break a model's assumptions, and sound ones, for the study of the checks.

A scenario takes a random generator, and returns a `Case`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

import bayes_mrct as mrct
from tests import trials

CENTRED = {"prior": {"spread": "auto"}}
VISITS = np.array([0, 3, 6, 12, 18, 24, 30, 36.0])


@dataclass(frozen=True)
class Case:
    """A trial, how to tell a wrong conclusion, and what each analysis changes of the arguments."""

    trial: mrct.Trial
    endpoint: object
    wrong: Callable = lambda fit: False
    before: dict = field(default_factory=dict)
    after: dict | None = None
    warns: Callable = lambda fit: bool(fit.warnings)

    def fit(self, **changes):
        arguments = {"trial": self.trial, "endpoint": self.endpoint, "draws": 200} | changes
        return trials.quiet_fit(**arguments)


def layout(sizes, treated_in=2):
    """Regions A, B and so on. One patient in `treated_in` is a control."""
    region = np.repeat(list("ABCDEFGHIJKLMNOPQRST")[: len(sizes)], sizes)
    return pd.DataFrame({"region": region, "arm": (np.arange(sum(sizes)) % treated_in > 0) * 1})


def misses(truth, row="Overall"):
    """Whether an interval misses the truth, on the model's scale."""

    def wrong(fit):
        found = fit.summary(scale="model").loc[row]
        return not found["lower"] <= truth <= found["upper"]

    return wrong


def survival_case(data, onset, leaving, wrong=Case.wrong, **others):
    data = data.assign(time=np.minimum(onset, leaving), event=onset <= leaving)
    return Case(trials.trial(data), mrct.Survival("time", "event"), wrong, **others)


#: The grid that is used wherever it agrees with the Cox model.
EIGHT = {"before": {"endpoint": mrct.Survival("time", "event", intervals=8)}, "after": {}}


def early_events(rng, size=600):
    """No effect. A third of the patients have an early event, and the treated stay longer."""
    data = layout([size] * 4)
    allowance = rng.exponential(size=len(data))
    onset = np.where(allowance < 0.4, -np.log1p(-np.minimum(allowance / 0.4, 1 - 1e-9)), np.inf)
    leaving = np.minimum(36, 1 + rng.exponential(np.where(data["arm"], 14, 6)))
    return survival_case(data, onset, leaving, lambda f: f.summary()["upper"].iloc[0] < 1, **EIGHT)


def events_at_visits(rng, size=600, rate=0.46):
    """A log hazard ratio of -0.5, with each event dated at the next scheduled visit."""
    data = layout([size] * 4)
    onset = np.ceil(rng.exponential(np.exp(0.5 * data["arm"])) / rate)
    return survival_case(data, onset, rng.integers(4, 12, len(data)), misses(-0.5), **EIGHT)


def delayed_effect(rng):
    """The hazard is halved after six months everywhere, and region D enrolled late."""
    data = layout([600] * 4)
    onset = rng.exponential(15, len(data))
    onset = np.where((data["arm"] == 1) & (onset > 6), 2 * onset - 6, onset)
    late = data["region"] == "D"
    leaving = np.where(late, rng.uniform(6, 14, len(data)), rng.uniform(24, 36, len(data)))
    case = survival_case(data, onset, leaving, lambda f: ["D"] in f.partitions(1)["blocks"][0])
    return replace(case, after={"endpoint": mrct.RestrictedMean("time", "event", horizon=12)})


def estimates(rng, effects, events, sizes):
    se = 2 / np.sqrt(events)
    table = {"region": list("ABCDEFGHIJ")[: len(se)], "y": rng.normal(effects, se), "se": se}
    trial = mrct.Trial(pd.DataFrame(table).assign(n=sizes), region="region")
    return trial, mrct.Estimates("hazard_ratio", "y", se="se", log_scale=True, size="n")


def harm(rng):
    """A hazard ratio of 1.4. The conclusion is wrong if a region is shown to keep a benefit."""
    arguments = estimates(rng, np.log(1.4), np.array([400, 400, 280, 100]), 1000)

    def wrong(fit):
        return "P(keeps" in str(fit.consistency()) and fit.consistency().retention.max() > 0.9

    return Case(*arguments, wrong, after={}, warns=lambda f: "no meaning" in str(f.consistency()))


def rare_events(rng):
    """No effect, a risk of 3%, and three treated patients for each control."""
    total = np.repeat([50, 150], 6)
    table = {"region": list("ABCDEF") * 2, "arm": np.repeat([0, 1], 6), "n": total}
    trial = trials.trial(pd.DataFrame(table).assign(events=rng.binomial(total, 0.03)))
    endpoint = mrct.Binary(events="events", total="n", better="lower")
    return Case(trial, endpoint, lambda f: f.summary()["lower"].iloc[0] > 1, after=CENTRED)


def unequal_event_rates(rng, events=(400, 300, 100, 40)):
    """A hazard ratio of 0.8. It is wrong to miss a benefit that the pooled estimate shows."""
    arguments = estimates(rng, np.log(0.8), np.array(events), 2000)

    def wrong(fit):
        return fit.observed()["upper"].iloc[0] < 1 < fit.summary()["upper"].iloc[0]

    return Case(*arguments, wrong, after={"weights": "information"})


def continuous_case(data, outcome, wrong):
    separate = {"endpoint": trials.endpoint("continuous", variance="separate")}
    trial = trials.trial(data.assign(y=outcome))
    return Case(trial, trials.endpoint("continuous"), wrong, after=separate)


def noisy_region(rng):
    """No effect, and twice the SD in the smallest region."""
    data = layout([100, 300, 400, 200])
    return continuous_case(data, rng.normal(0, 1 + (data["region"] == "A")), misses(0, "A"))


def noisy_arm(rng):
    """No effect, 3:1 allocation, and 1.5 times the SD among the controls."""
    data = layout([100, 300, 400, 200], treated_in=4)
    return continuous_case(data, rng.normal(0, 1.5 - data["arm"] / 2), misses(0))


def joint_case(rng, course=(0, 0, 0), slope_sd=0.0, association=0.3, effect=0.0, **marker):
    """900 patients. `course` is the effect on the marker at months 0, 3 and 36."""
    data = layout([300] * 3).assign(id=np.arange(900))
    arm, level, slope = data["arm"].to_numpy(), rng.normal(size=900), rng.normal(0, slope_sd, 900)
    onset = rng.exponential(100 / np.exp(association * level + effect * arm))
    leaving = rng.uniform(30, 40, 900)
    data = data.assign(time=np.minimum(onset, leaving), event=onset < leaving)
    patient, visit = np.nonzero(data["time"].to_numpy()[:, None] >= VISITS)
    month = VISITS[visit]
    mean = 8 + level[patient] + slope[patient] * month
    mean += arm[patient] * np.interp(month, [0, 3, 36], course)
    visits = pd.DataFrame({"id": patient, "month": month, "y": rng.normal(mean, 0.5)})
    endpoint = mrct.Joint("time", "event", marker=mrct.Marker("month", "y", file=visits, **marker))
    return Case(trials.trial(data, id="id"), endpoint)


def marker_case(case, truth, **remedy):
    def wrong(fit):
        last = fit.tables["marker_difference"].query("region == 'Overall'").iloc[-1]
        return not last["lower"] <= truth <= last["upper"]

    endpoint = replace(case.endpoint, marker=replace(case.endpoint.marker, **remedy))
    return replace(case, wrong=wrong, after={"endpoint": endpoint})


def varying_slopes(rng):
    """No effect on a marker whose slopes vary between patients."""
    return marker_case(joint_case(rng, slope_sd=0.04), 0.0, random="slope")


def waning_effect(rng):
    """The effect on the marker is -1 at month 3, and -0.4 at month 36."""
    return marker_case(joint_case(rng, course=(0, -1, -0.4)), -0.4, knots=[3])


def ten_alike(rng):
    """Ten regions share one effect. It is wrong to give that a probability below 0.05."""
    arguments = estimates(rng, -0.25, np.full(10, 80), 100)
    return Case(*arguments, lambda fit: fit._state.common_effect[1] < 0.05, after=CENTRED)


def tiny_regions(rng):
    """Twenty regions of eight patients, with a log odds ratio of -0.7, fitted with one effect."""
    data = layout([8] * 20)
    data = data.assign(**trials.outcomes("binary", 0.35 - 0.7 * data["arm"].to_numpy(), rng))
    one = {"prior": {"partitions": {"max_blocks": 1}}, "method": "laplace"}
    names = sorted(set(data["region"]))
    pooled = trials.trial(data, pooling={"East": names[:10], "West": names[10:]})
    endpoint = trials.endpoint("binary")
    return Case(trials.trial(data), endpoint, misses(-0.7), one, one | {"trial": pooled})


def informative_dropout(rng):
    """No effect, but treated patients at high risk leave early."""
    data = layout([400] * 4)
    frailty = rng.gamma(2, 0.5, len(data))
    onset = rng.exponential(24 / frailty)
    leaving = np.minimum(24, rng.exponential(np.where(data["arm"], 40 / frailty**2, 200)))
    return survival_case(data, onset, leaving, misses(0))


def one_arm_region(rng):
    """A difference of -0.3, and a region that has no controls and a higher level."""
    data = layout([300, 300, 300, 100])
    data.loc[data["region"] == "D", "arm"] = 1
    outcome = rng.normal(-0.3 * data["arm"] + 2 * (data["region"] == "D"))
    return replace(continuous_case(data, outcome, misses(-0.3)), after=None)


def excess_zeros(rng):
    """No effect. Half of the patients can have no event, and the model is negative binomial."""
    data = layout([200] * 4).assign(time=1.0, y=rng.poisson(3 * rng.integers(2, size=800)))
    return Case(trials.trial(data), trials.endpoint("negative-binomial"), misses(0))


def outliers(rng):
    """No effect, and ten times the SD in 2% of the patients."""
    data = layout([100, 300, 400, 200])
    outcome = rng.normal(0, np.where(rng.random(1000) < 0.02, 10, 1))
    return continuous_case(data, outcome, misses(0, "A"))


def floor(rng):
    """No effect on a score that stops at 0, which most patients of region A reach."""
    data = layout([100, 300, 400, 200])
    outcome = np.maximum(rng.normal(np.where(data["region"] == "A", -0.5, 1.0)), 0)
    return continuous_case(data, outcome, misses(0, "A"))


def sound(kind, sizes, effects, rng, covariates=(), **options):
    seed, slopes = rng.integers(2**32), (0.3, -0.3) if covariates else (0, 0)
    data = trials.frame(kind, sizes, effects, seed, slopes=slopes, **options)
    return Case(trials.trial(data), trials.endpoint(kind, covariates=covariates))


def skewed(rng):
    data = layout([100, 300, 400, 200])
    return continuous_case(data, rng.gamma(2, size=1000) - 0.2 * data["arm"], Case.wrong)


MISLEADING = {
    "Early events, and longer follow-up in one arm": early_events,
    "Events dated at scheduled visits": events_at_visits,
    "A delayed effect, and a region that enrolled late": delayed_effect,
    "Overall harm": harm,
    "A 3% risk, with 3:1 allocation": rare_events,
    "Event rates that vary 10:1 between regions": unequal_event_rates,
    "A small region with twice the SD": noisy_region,
    "1.5 times the SD in the smaller arm": noisy_arm,
    "Marker slopes that vary between patients": varying_slopes,
    "A marker effect that wanes": waning_effect,
    "Ten regions with one effect": ten_alike,
    "Twenty regions of eight patients": tiny_regions,
}
OTHERS = {
    "Informative dropout in one arm": informative_dropout,
    "A region with one arm": one_arm_region,
    "Excess zeros, negative binomial model": excess_zeros,
    "Outliers": outliers,
    "A floor effect": floor,
}
FOUR, BOTH = (150, 300, 450, 300), ("age", "smoker")
SOUND = {
    "Continuous, no effect": partial(sound, "continuous", FOUR, [0] * 4),
    "Continuous, 50% power": partial(sound, "continuous", FOUR, [-0.113] * 4, covariates=BOTH),
    "Continuous, 120 patients": partial(sound, "continuous", (30, 40, 50), [-0.5] * 3),
    "Continuous and skewed": skewed,
    "Binary": partial(sound, "binary", FOUR, [-0.3] * 4),
    "Binary, regions differ": partial(sound, "binary", FOUR, [0, -0.6, -0.4, -0.3]),
    "Risk difference": partial(sound, "risk_difference", FOUR, [-0.3] * 4),
    "Risk ratio, standardised": partial(sound, "risk_ratio", FOUR, [-0.3] * 4, covariates=BOTH),
    "Ordinal": partial(sound, "ordinal", FOUR, [-0.3] * 4, covariates=BOTH),
    "Count": partial(sound, "negative-binomial", FOUR, [-0.25] * 4, intercept=0.5),
    "Survival": partial(sound, "survival", FOUR, [-0.25] * 4),
    "Survival, regions differ": partial(
        sound, "survival", FOUR, [0, -0.5, -0.3, -0.3], covariates=BOTH
    ),
    "Joint": partial(joint_case, association=1.0, effect=-0.5),
    "Joint, with slopes and a knot": partial(
        joint_case, course=(0, -1, -0.4), slope_sd=0.04, random="slope", knots=[3]
    ),
}
