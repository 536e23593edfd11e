"""Independent answers for the design calculations, shared by the tests and the validation page."""

from functools import partial
from itertools import product

import numpy as np
from scipy import special, stats

from bayes_mrct import design
from bayes_mrct.design import Binary, Continuous, Count, Study, Survival

KINDS = {"unconditional": {"conditional": False}, "joint": {"joint": True}, "conditional": {}}


def binary(difference, control, **study):
    return Study(Binary(control + difference, control), **study)


def continuous(difference, **study):
    return Study(Continuous(difference, 4), **study)


# Tables 1 to 4 of the paper behind R's ssMRCT. Each row: the studies' endpoints, their sizes at
# power 0.8 and 0.9, and the fractions at those powers.
_ONE, _TWO = (0.230, 0.201), (0.128, 0.110)
_TABLES = [
    (binary, [(0.1, 0.5)], [770], [1030], _ONE),
    (binary, [(0.1, 0.6)], [708], [946], _ONE),
    (binary, [(0.1, 0.7)], [582], [778], _ONE),
    (binary, [(0.1, 0.8)], [394], [526], _ONE),
    (binary, [(0.15, 0.5)], [334], [446], _ONE),
    (binary, [(0.15, 0.6)], [300], [400], _ONE),
    (binary, [(0.15, 0.7)], [236], [316], _ONE),
    (binary, [(0.15, 0.8)], [146], [194], _ONE),
    (binary, [(0.2, 0.5)], [182], [242], _ONE),
    (binary, [(0.2, 0.6)], [158], [212], _ONE),
    (binary, [(0.2, 0.7)], [118], [158], _ONE),
    (continuous, [(1,)], [504], [674], _ONE),
    (continuous, [(1.25,)], [322], [432], _ONE),
    (continuous, [(1.5,)], [224], [300], _ONE),
    (continuous, [(2,)], [126], [170], _ONE),
    (binary, [(0.1, 0.5), (0.1, 0.5)], [770, 770], [1030, 1030], _TWO),
    (binary, [(0.1, 0.5), (0.1, 0.8)], [770, 394], [1030, 526], (0.139, 0.120)),
    (binary, [(0.1, 0.8), (0.1, 0.8)], [394, 394], [526, 526], _TWO),
    (binary, [(0.15, 0.5), (0.15, 0.5)], [334, 334], [446, 446], _TWO),
    (binary, [(0.15, 0.5), (0.15, 0.8)], [334, 146], [446, 194], (0.145, 0.125)),
    (binary, [(0.15, 0.8), (0.15, 0.8)], [146, 146], [194, 194], _TWO),
    (continuous, [(1,), (1,)], [504, 504], [674, 674], _TWO),
    (continuous, [(1,), (2,)], [504, 126], [674, 170], (0.140, 0.121)),
    (continuous, [(1.5,), (1.5,)], [224, 224], [300, 300], _TWO),
    (continuous, [(2,), (2,)], [126, 126], [170, 170], _TWO),
]


def table_rows():
    """The studies, their published sizes, and the published fraction."""
    for build, endpoints, *sizes, fractions in _TABLES:
        for power, size, fraction in zip((0.8, 0.9), sizes, fractions, strict=True):
            yield [build(*endpoint, power=power) for endpoint in endpoints], size, fraction


def peer_figures():
    """Our probabilities beside those of R's SSmRCT and RegionalConsistency."""
    survival = Study(Survival(0.7), events=300)
    delta = {"scale": "risk_reduction", "method": "delta"}
    count = Study(Count(0.7, 1, dispersion=0.5), size=500)
    for study, options, figures in [
        (survival, {}, (0.77312, 0.79266)),
        (survival, delta, (0.81599, 0.83358)),
        (count, {}, (0.76995, 0.79074)),
    ]:
        for conditional, figure in zip((False, True), figures, strict=True):
            ours = design.retention_probability(study, 0.2, conditional=conditional, **options)
            yield ours, figure
    margin = Study(Continuous(0, 1, better="higher", noninferiority=0.3), size=400)
    yield design.retention_probability(margin, 0.2, margin_rule="difference"), 0.77337
    for regions, figure in [(2, 0.98226), (3, 0.89070), (4, 0.74756)]:
        study = Study(alpha=0.05, power=0.8)
        yield design.same_direction_probability(study, [1 / regions] * regions), figure


def _rectangle(mean, covariance, rows, lower, upper):
    rows = np.array(rows)
    normal = stats.multivariate_normal(
        rows @ mean, rows @ covariance @ rows.T, allow_singular=True, abseps=2e-5, releps=0, seed=1
    )
    return normal.cdf(np.array(upper), lower_limit=np.array(lower))


def multivariate_normal_figures():
    """Our joint probabilities beside SciPy's, from the covariance of the regional estimates."""
    z, top = stats.norm.isf(0.025), np.inf

    # Equivalence within 1, SD 3, 500 patients, and a first region whose effect is 0.4, not 0.1.
    study = Study(Continuous(0.1, 3, equivalence=1), size=500)
    f, inset = np.array([0.3, 0.7]), 1 - z * 6 / np.sqrt(500)
    box = partial(_rectangle, np.array([0.4, 0.1]), np.diag(36 / 500 / f))
    yield (
        design.same_direction_probability(study, f, regional_effects=[0.4, None], joint=True),
        box([[1, 0], [0, 1], f], [-1, -1, -inset], [1, 1, inset]),
    )
    yield (
        design.retention_probability(study, 0.3, regional_effect=0.4, joint=True),
        box([[1, 0] - 0.5 * f, f], [-0.5, -inset], [0.5, inset]),
    )

    # Two unlike studies, pooled by patient. The estimates run by study, then by region.
    studies = [continuous(1, size=400), continuous(1.5, size=200)]
    n, none = np.array([40, 360, 80, 120]), np.zeros(2)
    box = partial(_rectangle, np.array([1, 1, 1.5, 1.5]), np.diag(64 / n))
    overall = [np.r_[n[:2] / 400, none], np.r_[none, n[2:] / 200]]
    cuts = list(z * 8 / np.sqrt([400, 200]))
    regions = [n * [1, 0, 1, 0] / 120, n * [0, 1, 0, 1] / 480]
    options = {"pooling": "patient", "joint": True}
    yield (
        design.same_direction_probability(studies, [[0.1, 0.9], [0.4, 0.6]], **options),
        box(regions + overall, [0, 0, *cuts], [top] * 4),
    )
    yield (
        design.retention_probability(studies, [0.1, 0.4], **options),
        box([regions[0] - 0.5 * n / 600, *overall], [0, *cuts], [top] * 3),
    )

    # Co-primary endpoints. The estimates run by endpoint, then by region.
    f, cuts = np.array([0.2, 0.8]), [z * 0.4] * 2
    overall = [np.r_[f, none], np.r_[none, f]]
    kept = [np.eye(4)[0] - 0.5 * overall[0], np.eye(4)[2] - 0.5 * overall[1]]
    for correlation in (-0.6, 0.97):
        study = Study([Continuous(1, 4), Continuous(1.2, 4)], size=400, correlation=correlation)
        covariance = np.kron([[1, correlation], [correlation, 1]], np.diag(0.16 / f))
        box = partial(_rectangle, np.array([1, 1, 1.2, 1.2]), covariance)
        yield (
            design.retention_probability(study, 0.2, joint=True),
            box(kept + overall, [0, 0, *cuts], [top] * 4),
        )
        yield (
            design.same_direction_probability(study, f, joint=True),
            box([*np.eye(4), *overall], [0] * 4 + cuts, [top] * 6),
        )


def _every_outcome(study, sizes, treated_rates):
    """Each outcome's probability, overall and regional differences, and success."""
    endpoint, sizes = study.endpoint, np.array(sizes)
    counts = np.array(list(product(*(range(n + 1) for n in sizes.ravel()))))
    counts = counts.reshape(-1, *sizes.shape)
    rates = [[rate, endpoint.control] for rate in treated_rates]
    mass = stats.binom.pmf(counts, sizes, rates).prod(axis=(1, 2))
    regional = counts / np.maximum(sizes, 1)
    totals = np.maximum(sizes.sum(axis=0), 1)
    overall = counts.sum(axis=1) / totals
    error = np.sqrt((overall * (1 - overall) / totals).sum(axis=1))
    if study.single_arm:
        regional[..., 1] = overall[..., 1] = endpoint.control
    overall, regional = overall @ [1, -1], regional @ [1, -1]
    sides = [1, -1] if endpoint.equivalence else [endpoint._direction]
    cut = stats.norm.isf(study.alpha) * error + 1e-9
    success = np.all([side * overall + endpoint._margin > cut for side in sides], axis=0)
    return mass, overall, regional, success, sides


def enumerated(studies, sizes, retention=None, regional_effect=None, pooling="study"):
    """The three probabilities, from a list of every outcome of tiny binary trials."""
    sizes = np.array(sizes)
    patients = sizes.sum(axis=2)
    weights = patients.sum(axis=1) / patients.sum()
    local = patients / patients.sum(axis=0) if pooling == "patient" else weights
    mass, overall, regional, success = np.ones(1), np.zeros(1), np.zeros((1, 1)), np.ones(1, bool)
    for study, size, weight, own in zip(studies, sizes, weights, local, strict=True):
        rates = [study.endpoint.treated] * len(size)
        if regional_effect is not None:
            rates[0] = study.endpoint.control + regional_effect
        p, whole, parts, won, sides = _every_outcome(study, size, rates)
        mass, success = np.outer(mass, p).ravel(), np.outer(success, won).ravel()
        overall = np.add.outer(overall, weight * whole).ravel()
        regional = (regional[:, None] + own * parts).reshape(len(mass), -1)
    margin, consistent = studies[0].endpoint._margin, True
    for side in sides:
        benefit = side * regional + margin
        if retention is not None:
            benefit = benefit[:, :1] - retention * (side * overall[:, None] + margin)
        consistent &= (benefit > 1e-9).all(axis=1)
    joint = mass[consistent & success].sum()
    return [mass[consistent].sum(), joint, joint / mass[success].sum()]


def enumeration_figures():
    """Our binomial probabilities beside those from every outcome."""
    better, worse = Binary(0.7, 0.3), Binary(0.3, 0.4, better="lower", noninferiority=0.25)
    same = Binary(0.5, 0.45, equivalence=0.45)
    small = partial(Study, alpha=0.15)
    cases = [
        ([small(better, size=24)], [[(4, 4), (8, 8)]], {}),
        ([small(better, size=18)], [[(2, 2), (3, 3), (4, 4)]], {}),
        ([small(worse, size=25, ratio=1.5)], [[(6, 4), (9, 6)]], {"regional_effect": 0.05}),
        ([small(same, size=30, ratio=0.5)], [[(3, 6), (7, 14)]], {}),
        ([small(better, size=30, single_arm=True)], [[(10, 0), (20, 0)]], {}),
    ]
    unlike = [[(1, 1), (4, 4)], [(4, 2), (4, 2)]]
    for endpoint, pooling in [(better, "study"), (worse, "patient"), (same, "study")]:
        studies = [small(endpoint, size=10), small(endpoint, size=12, ratio=2)]
        cases.append((studies, unlike, {"pooling": pooling}))
    for studies, sizes, options in cases:
        patients = np.sum(sizes, axis=2)
        fractions = patients / patients.sum(axis=1, keepdims=True)
        method_1 = partial(design.retention_probability, studies, fractions[:, 0], **options)
        shared = dict(options)
        effects = [shared.pop("regional_effect", None)] + [None] * (patients.shape[1] - 1)
        method_2 = partial(
            design.same_direction_probability,
            studies,
            fractions,
            regional_effects=effects,
            **shared,
        )
        for ours, retention in ((method_1, 0.5), (method_2, None)):
            yield (
                [ours(method="binomial", **kind) for kind in KINDS.values()],
                enumerated(studies, sizes, retention, **options),
            )


_REGION, _REGIONS = {"fraction": 0.2}, {"fractions": [0.2, 0.3, 0.5]}
_NONINFERIOR = Study(Continuous(0, 1, better="lower", noninferiority=0.3), size=400)
_EQUIVALENT = Study(Continuous(0.05, 1, equivalence=0.35), size=400)
_SURVIVAL = Study(Survival(0.75, event_probability=0.8), size=500)
_PIVOTAL = [continuous(1.2, size=300), continuous(1.6, size=300, ratio=2)]
_CO_PRIMARY = Study([Continuous(1.2, 4), Continuous(-0.6, 2)], size=400, correlation=0.6)
_MIXED = Study(
    [Binary(0.62, 0.5), Survival(0.75, event_probability=0.7)], size=600, correlation=0.5
)
_BINARY = Study(Binary(0.8, 0.6), size=160)

# One design for each family of formulas. Their regions are whole numbers of patients.
SIMULATED = {
    "no endpoint": (Study(power=0.8, size=400), _REGION),
    "unequal arms and SDs": (Study(Continuous(1, (4, 2)), size=300, ratio=2), _REGIONS),
    "weaker region": (continuous(1.2, size=400), {**_REGION, "regional_effect": 0.6}),
    "noisier region": (
        continuous(1.2, size=400),
        {**_REGIONS, "regional_effects": [Continuous(1, 6), None, 1.5]},
    ),
    "non-inferiority": (_NONINFERIOR, {**_REGION, "retention": 0.6}),
    "non-inferiority by difference": (
        _NONINFERIOR,
        {**_REGION, "retention": 0.6, "margin_rule": "difference"},
    ),
    "equivalence": (_EQUIVALENT, _REGION),
    "equivalence, Method 2": (_EQUIVALENT, _REGIONS),
    "binomial": (_BINARY, {**_REGION, "method": "binomial"}),
    "binomial, two studies": ([_BINARY] * 2, {"fractions": [0.05, 0.95], "method": "binomial"}),
    "log hazard ratio": (_SURVIVAL, _REGION),
    "risk reduction": (_SURVIVAL, {**_REGION, "scale": "risk_reduction"}),
    "risk reduction with a margin": (
        Study(Survival(1, noninferiority=1.35), events=400),
        {**_REGION, "scale": "risk_reduction"},
    ),
    "Poisson": (Study(Count(0.8, 1, exposure=2), size=400), _REGION),
    # Like arms make the estimate symmetric, which leaves only its variance to be tested.
    "negative binomial, like arms": (
        Study(Count(1, 1, dispersion=0.5, noninferiority=1.4), size=500),
        _REGION,
    ),
    "single arm": (Study(Continuous(0.2, 1), size=200, single_arm=True), _REGION),
    "single arm, binomial": (
        Study(Binary(0.4, 0.2), size=50, single_arm=True),
        {**_REGIONS, "method": "binomial"},
    ),
    "co-primary": (_CO_PRIMARY, _REGION),
    "co-primary, Method 2": (_CO_PRIMARY, _REGIONS),
    "co-primary of two kinds": (_MIXED, _REGION),
    "two studies, by study": (_PIVOTAL, {"fraction": [0.08, 0.32]}),
    "two studies, by patient": (_PIVOTAL, {"fraction": [0.08, 0.32], "pooling": "patient"}),
    "two studies, Method 2": (_PIVOTAL, {"fractions": [[0.04, 0.96], [0.1, 0.9]]}),
    "extension": (continuous(1.2, size=400), {"fraction": 0.3, "main_share": 0.25}),
    "random extension": (
        continuous(1.2, size=400),
        {"fraction": 0.3, "main_share": stats.beta(2, 3), "regional_effect": 0.8},
    ),
}


# Known gaps of the normal method. A binary outcome moves in steps, so these are held to exact sums.
DISCRETE = {
    "risk difference": (binary(0.12, 0.45, size=600), _REGION),
    "risk ratio": (Study(Binary(0.38, 0.5, measure="risk_ratio"), size=600), _REGION),
    "odds ratio": (Study(Binary(0.38, 0.5, measure="odds_ratio"), size=600), _REGION),
}
# Here the standard error moves with the estimate. These are shown, and held to nothing.
SKEWED = {
    "negative binomial": (Study(Count(0.7, 1, dispersion=0.5), size=500), _REGION),
    "hazard ratio, 2:1": (Study(Survival(0.6, event_probability=0.3), size=600, ratio=2), _REGION),
    "non-inferior rates of 0.9, 2:1": (
        Study(Binary(0.9, 0.9, better="higher", noninferiority=0.1), size=300, ratio=2),
        {"fraction": 0.5},
    ),
}


def _likely(size, rate):
    counts = np.arange(size + 1)
    mass = stats.binom.pmf(counts, size, rate)
    return counts[mass > 1e-9], mass[mass > 1e-9]


def summed(study, fraction):
    """Method 1's power and probabilities for two equal binary arms, summed over all outcomes."""
    endpoint, size = study.endpoint, study.size // 2
    own = round(fraction * size)
    link, variance = {
        "difference": (lambda p: p, lambda p: p * (1 - p)),
        "risk_ratio": (np.log, lambda p: 1 / p - 1),
        "odds_ratio": (special.logit, lambda p: 1 / (p * (1 - p))),
    }[endpoint.measure]
    arms = []
    for rate in (endpoint.treated, endpoint.control):
        (region, first), (rest, second) = _likely(own, rate), _likely(size - own, rate)
        overall = np.add.outer(region, rest) / size
        kept = link(region / own)[:, None] - 0.5 * link(overall)
        arms.append([x.ravel() for x in (overall, kept, np.outer(first, second))])
    (treated, treated_kept, treated_mass), (control, control_kept, control_mass) = arms
    side, totals = np.sign(endpoint.treated - endpoint.control), np.zeros(3)
    for rate, kept, mass in zip(treated, treated_kept, treated_mass, strict=True):
        error = np.sqrt((variance(rate) + variance(control)) / size)
        success = side * (link(rate) - link(control)) > -special.ndtri(study.alpha) * error
        consistent = side * (kept - control_kept) > 1e-9
        totals += mass * (np.array([success, consistent, success & consistent]) @ control_mass)
    return np.append(totals, totals[2] / totals[0])


def simulation_gap(name, replicates):
    """The largest gap between simulation and calculation, and the largest in Monte Carlo errors."""
    study, options = (SIMULATED | SKEWED)[name]
    table = design.simulate(study, replicates=replicates, **options)
    gaps = (table["simulated"] - table["calculated"]).abs()
    return gaps.max(), (gaps / table["error"]).max()


def discreteness(name, replicates):
    """How far the normal method is from the exact sum, and the simulation too, in its errors."""
    study, options = DISCRETE[name]
    table = design.simulate(study, replicates=replicates, **options)
    exact = summed(study, **options)
    errors = (table["simulated"] - exact).abs() / table["error"]
    return (table["calculated"] - exact).abs().max(), errors.max()
