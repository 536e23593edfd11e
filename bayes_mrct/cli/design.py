"""``bayes-mrct design``: regional sample size, by flags."""

import json
import tomllib
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_mrct.arguments import check_choice, check_integer
from bayes_mrct.errors import InputError, listing
from bayes_mrct.files import replacing

Flags = dict[str, Any]

# The flags that belong to each kind of endpoint. Mixed co-primary endpoints take this order.
_ENDPOINT_FLAGS = {
    "Continuous": ("difference", "sd", "control_sd"),
    "Binary": ("treated", "control", "measure"),
    "Survival": ("hazard_ratio", "event_probability"),
    "Count": ("rate_ratio", "control_rate", "exposure", "dispersion"),
}
_HYPOTHESIS_FLAGS = ("better", "noninferiority", "equivalence")
_WORD_FLAGS = ("better", "measure")
_CRITERIA = {
    "retention": "cannot be used with --regions, --others or --fractions",
    "same_direction": "needs --others or --fractions, and no --regions",
    "benefit": "needs --regions",
}


def _option(text: str, metavar: str = "X") -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def command(
    alpha: Annotated[str | None, _option("One-sided level.  [default: 0.025]")] = None,
    power: Annotated[str | None, _option("Overall power.")] = None,
    size: Annotated[str | None, _option("Patients in the whole trial.", "N")] = None,
    events: Annotated[str | None, _option("Events in the whole trial.", "N")] = None,
    ratio: Annotated[str | None, _option("Treated patients per control.  [default: 1]")] = None,
    single_arm: Annotated[bool, _switch("--single-arm", "The control is historical.")] = False,
    studies: Annotated[int | None, _option("2 for two pivotal trials.", "N")] = None,
    correlation: Annotated[
        float | None, _option("The correlation of two co-primary endpoints.")
    ] = None,
    difference: Annotated[str | None, _option("Continuous: treatment minus control.")] = None,
    sd: Annotated[str | None, _option("Continuous: standard deviation.")] = None,
    control_sd: Annotated[
        str | None, _option("Continuous: the control arm's SD, if it differs.")
    ] = None,
    treated: Annotated[str | None, _option("Binary: probability if treated.")] = None,
    control: Annotated[str | None, _option("Binary: probability on control.")] = None,
    measure: Annotated[
        str | None, _option("Binary: difference (default), risk_ratio or odds_ratio.", "NAME")
    ] = None,
    hazard_ratio: Annotated[str | None, _option("Survival: treatment to control.")] = None,
    event_probability: Annotated[str | None, _option("Survival: share with an event.")] = None,
    accrual_end: Annotated[str | None, _option("Accrual: when recruitment ends.", "X,..")] = None,
    hazard: Annotated[str | None, _option("Accrual: the hazard on control.", "X,..")] = None,
    opens: Annotated[
        str | None, _option("Accrual: when each region opens, as in 12,0.  [default: 0]", "X,..")
    ] = None,
    dropout: Annotated[str | None, _option("Accrual: the hazard of dropping out.", "X,..")] = None,
    rate_ratio: Annotated[str | None, _option("Count: treatment to control.")] = None,
    control_rate: Annotated[str | None, _option("Count: events per unit of exposure.")] = None,
    exposure: Annotated[str | None, _option("Count: follow-up per patient.  [default: 1]")] = None,
    dispersion: Annotated[str | None, _option("Count: 0 (default) is Poisson.")] = None,
    better: Annotated[str | None, _option("Which is better: higher or lower.", "SIDE")] = None,
    noninferiority: Annotated[str | None, _option("A margin, on the reported scale.")] = None,
    equivalence: Annotated[str | None, _option("A margin, on the reported scale.")] = None,
    target: Annotated[float | None, _option("The probability to reach.  [default: 0.8]")] = None,
    unconditional: Annotated[
        bool, _switch("--unconditional", "The target is not conditional on overall success.")
    ] = False,
    joint: Annotated[
        bool, _switch("--joint", "The target is for consistency and success together.")
    ] = False,
    retention: Annotated[
        float | None, _option("Method 1: the share of the effect to keep.  [default: 0.5]")
    ] = None,
    fraction: Annotated[str | None, _option("Method 1 or benefit: evaluate this fraction.")] = None,
    fractions: Annotated[
        list[str] | None, _option("Method 2: evaluate these; repeat for a second study.", "X,X,..")
    ] = None,
    others: Annotated[
        str | None, _option("Method 2: the number of other regions, or their relative sizes.", "N")
    ] = None,
    all_retain: Annotated[
        float | None, _option("With Method 2: every region must retain this share (Quan's rule).")
    ] = None,
    criterion: Annotated[
        str | None, _option("retention, same_direction or benefit; other flags imply it.", "NAME")
    ] = None,
    regions: Annotated[
        str | None, _option("Benefit: the number of regions, or the others' relative sizes.", "N")
    ] = None,
    threshold: Annotated[
        float | None, _option("Benefit: the posterior probability to exceed.  [default: 0.9]")
    ] = None,
    prior: Annotated[
        str | None, _option("Benefit: a plan (.toml), or the keys of its prior table.", "TEXT")
    ] = None,
    regional_effect: Annotated[
        str | None, _option("The (first) region's true effect, on the reported scale.")
    ] = None,
    hold_overall: Annotated[
        bool, _switch("--hold-overall", "Keep the overall effect, whatever the region's own is.")
    ] = False,
    scale: Annotated[str | None, _option("analysis (default) or risk_reduction.", "NAME")] = None,
    margin_rule: Annotated[str | None, _option("adjusted (default) or difference.", "NAME")] = None,
    method: Annotated[
        str | None, _option("normal (default), binomial, product or delta.", "NAME")
    ] = None,
    pooling: Annotated[
        str | None, _option("Two studies: weight by study (default) or patient.", "NAME")
    ] = None,
    first: Annotated[float | None, _option("Two studies: fix the fraction in the first.")] = None,
    pairs: Annotated[
        bool, _switch("--pairs", "Two studies: find the pair of fractions with fewest patients.")
    ] = False,
    enrolled: Annotated[
        int | None, _option("Extension: the region's main-cohort patients (or events).", "N")
    ] = None,
    main_share: Annotated[
        str | None, _option("Extension: their share in the main cohort, or beta:A,B if random.")
    ] = None,
    shares: Annotated[
        str | None, _option("ICH E17 allocations: each region's share of patients.", "NAME=X,..")
    ] = None,
    minimum: Annotated[int | None, _option("Allocations: the fixed minimum.", "N")] = None,
    protected: Annotated[
        str | None, _option("Allocations: the regions with a minimum.  [default: all]", "NAME,..")
    ] = None,
    blend: Annotated[
        float | None, _option("Allocations: the weight of equal allocation.  [default: 0.5]")
    ] = None,
    local_alpha: Annotated[float | None, _option("Allocations: a region's own level.")] = None,
    simulate: Annotated[int | None, _option("Check by simulating this many trials.", "N")] = None,
    seed: Annotated[int | None, _option("The simulation's seed.  [default: 1]", "N")] = None,
    plot: Annotated[
        Path | None, _option("Save probability against fraction (.png, .pdf, .svg).", "FILE")
    ] = None,
    as_json: Annotated[bool, _switch("--json", "Print JSON instead of tables.")] = False,
) -> None:
    """Find how many patients a region needs, in one trial or two.

    By default this solves MHLW Method 1 for the region's fraction. With --studies 2, or with
    --correlation for co-primary endpoints, a flag may take two values, as in --power 0.8,0.9.

    \b
    bayes-mrct design --power 0.9
    bayes-mrct design --power 0.9 --treated 0.6 --control 0.5 --fraction 0.15
    bayes-mrct design --power 0.9 --difference 1 --sd 4 --regions 4 --threshold 0.9
    bayes-mrct design --events 300 --hazard-ratio 0.7 --fractions 0.2,0.3,0.5
    bayes-mrct design --power 0.9 --studies 2 --difference 40,30 --sd 90 --pairs
    bayes-mrct design --power 0.9 --size 800 --enrolled 80
    bayes-mrct design --power 0.9 --size 800 --shares Japan=0.1,EU=0.4,US=0.5
    """
    given = {name: v for name, v in locals().items() if v is not None and v is not False}
    from bayes_mrct.design import answers
    from bayes_mrct.design.text import as_text

    inputs = {name: v for name, v in given.items() if name not in ("plot", "as_json") and v != []}
    # Each step takes the flags that it uses, so that none is ignored in silence.
    flags = dict(inputs)
    with answers.answering(inputs) as answer:
        planned = _studies(flags)
        answer["studies"] = answers.described(planned)
        if shares is not None:
            answer |= _allocate(planned, flags, plot)
        else:
            answer |= _consistency(planned, flags, plot)
    typer.echo(json.dumps(answer, indent=2) if as_json else as_text(answer))
    for text in answer["warnings"]:
        typer.echo(f"warning: {text}", err=True)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _take(flags: Flags, *names: str) -> Flags:
    return {name: flags.pop(name) for name in names if name in flags}


def _refuse(flags: Flags, where: str) -> None:
    if flags:
        raise InputError(f"{listing(map(_flag, flags))} cannot be used {where}.")


def _numbers(name: str, text: str) -> list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{_flag(name)} takes numbers, not {text!r}.") from None
    counts = name in ("size", "events", "others", "regions")
    return [int(value) if counts and value.is_integer() else value for value in values]


def _one_each(flags: Flags, count: int) -> list[Flags]:
    """Each study's or endpoint's own values. An empty one, as in ",1.3", is left out."""
    each: list[Flags] = [{} for _ in range(count)]
    for name, text in flags.items():
        parts = [part.strip() for part in text.split(",")]
        if len(parts) not in (1, count):
            raise InputError(
                f"{_flag(name)} has {len(parts)} values. Give one, or one for each of two studies "
                "(--studies 2) or of two co-primary endpoints of a kind (--correlation)."
            )
        for values, part in zip(each, parts * (count // len(parts)), strict=True):
            if part or len(parts) == 1:
                values[name] = part if name in _WORD_FLAGS else _numbers(name, part)[0]
    return each


def _endpoints(flags: Flags, count: int) -> list[Any]:
    from bayes_mrct import design

    kinds = {kind: own for kind, names in _ENDPOINT_FLAGS.items() if (own := _take(flags, *names))}
    hypothesis = _take(flags, *_HYPOTHESIS_FLAGS)
    if not kinds:
        _refuse(hypothesis, "without an endpoint, such as --difference 1 --sd 4")
        return [None] * count
    if len(kinds) > 1 + ("correlation" in flags):
        raise InputError(
            f"These flags describe {len(kinds)} kinds of endpoint ({listing(kinds).lower()}). "
            "Keep one, or two with --correlation if they are co-primary."
        )
    described = [(k, own) for k in kinds for own in _one_each(kinds[k], count // len(kinds))]
    endpoints = []
    for (kind, values), shared in zip(described, _one_each(hypothesis, count), strict=True):
        build = getattr(design, kind)
        missing = [f.name for f in fields(build) if f.default is MISSING and f.name not in values]
        if missing:
            raise InputError(f"A {kind.lower()} endpoint needs {listing(map(_flag, missing))} too.")
        if "control_sd" in values:
            values["sd"] = values["sd"], values.pop("control_sd")
        endpoints.append(build(**values, **shared))
    return endpoints


def _studies(flags: Flags) -> list[Any]:
    from bayes_mrct.design import Study

    count = flags.pop("studies", 1)
    if count not in (1, 2):
        raise InputError(f"--studies must be 1 or 2, not {count}.")
    if not flags.keys() & {"power", "size", "events"}:
        raise InputError("Give --power (or, with an endpoint, --size or --events). See --help.")
    if "correlation" not in flags:
        endpoints = _endpoints(flags, count)
    elif count == 2:
        raise InputError("Two studies are pooled on one endpoint; leave --correlation out.")
    elif None in (both := _endpoints(flags, 2)):
        raise InputError("--correlation needs two endpoints, such as --difference 1,2 --sd 4,9.")
    else:
        endpoints = [both]
    shared = _take(flags, "single_arm", "correlation")
    if calendar := _take(flags, "accrual_end", "hazard", "opens", "dropout"):
        if not calendar.keys() >= {"accrual_end", "hazard"}:
            raise InputError("Accrual needs both --accrual-end and --hazard.")
        shared["accrual"] = {
            name.removeprefix("accrual_"): _numbers(name, text) for name, text in calendar.items()
        }
    each = _one_each(_take(flags, "alpha", "power", "size", "events", "ratio"), count)
    return [Study(e, **own, **shared) for e, own in zip(endpoints, each, strict=True)]


def _allocate(studies: list[Any], flags: Flags, plot: Path | None) -> Flags:
    from bayes_mrct.design import answers

    entries = [entry.rpartition("=") for entry in flags.pop("shares").split(",")]
    shares = {name.strip(): _numbers("shares", share)[0] for name, _, share in entries if name}
    if len(shares) != len(entries):
        raise InputError("--shares must name each region once, as in Japan=0.1,Others=0.9.")
    options = _take(flags, "minimum", "blend", "target", "retention", "local_alpha")
    options |= _take(flags, "scale", "margin_rule")
    options["conditional"] = not flags.pop("unconditional", False)
    if "protected" in flags:
        options["protected"] = [name.strip() for name in flags.pop("protected").split(",")]
    extra = {"plot": plot} if plot else {"studies": 2} if len(studies) == 2 else {}
    _refuse(flags | extra, "with --shares")
    return answers.allocated(studies[0], shares, options)


def _consistency(studies: list[Any], flags: Flags, plot: Path | None) -> Flags:
    from bayes_mrct.design import answers

    if plot is not None:
        check_choice("The ending of --plot", plot.suffix.lower(), [".png", ".pdf", ".svg"])
        if not plot.parent.is_dir():
            raise InputError(f"--plot: the folder {plot.parent} does not exist.")
    _refuse(_take(flags, "minimum", "protected", "blend", "local_alpha"), "without --shares")
    check = {}
    if "simulate" in flags:
        check = {"replicates": flags.pop("simulate"), "seed": flags.pop("seed", 1)}
    _refuse(_take(flags, "seed"), "without --simulate")
    if len(studies) == 1:
        _refuse(_take(flags, "pooling", "first", "pairs"), "without --studies 2")
    options = _options(flags, len(studies) == 2 or studies[0].correlation is not None)
    chosen = "fraction" if "fraction" in flags else "fractions" if "fractions" in flags else None
    goal = {}
    if chosen is None or plot is not None:
        if flags.keys() >= {"joint", "unconditional"}:
            raise InputError("Give --joint or --unconditional, not both.")
        goal = {
            "target": flags.pop("target", 0.8),
            "conditional": not flags.pop("unconditional", False),
            "joint": flags.pop("joint", False),
        }
    drawn = options
    if chosen == "fraction":
        values = _numbers("fraction", flags.pop("fraction"))
        _refuse(flags, "with --fraction, which gives every probability for that fraction")
        shares = {"fraction": values[0] if len(values) == 1 else values}
        answer = answers.evaluated(studies, shares, options, check)
    elif chosen == "fractions":
        lists = [_numbers("fractions", text) for text in flags.pop("fractions")]
        _refuse(flags, "with --fractions, which gives every probability for those fractions")
        answer = answers.evaluated(studies, {"fractions": lists}, options, check)
        drawn = {"criterion": "same_direction", "others": lists[0][1:], **options}
    elif "enrolled" in flags or "main_share" in options:
        if plot is not None and "enrolled" in flags:
            raise InputError("--plot holds the main cohort's share fixed; give --main-share.")
        options = options | _take(flags, "enrolled")
        _refuse(flags | ({"studies": 2} if len(studies) == 2 else {}), "with extended enrolment")
        answer = answers.extended(studies[0], goal, options, check)
    else:
        pairs = flags.pop("pairs", False)
        first = None if pairs else flags.pop("first", None)
        _refuse(flags, "with --pairs" if pairs else "with --others")
        answer = answers.solved(studies, goal, options, check, first=first, pairs=pairs)
    if plot is not None:
        from bayes_mrct.design import plot_probability

        figure = plot_probability(studies, **goal, **drawn)
        with replacing(plot) as scratch:
            figure.savefig(scratch, dpi=150)
    return answer


def _options(flags: Flags, two_tests: bool) -> Flags:
    """The options of the criterion that the flags imply."""
    implied = "same_direction" if flags.keys() & {"fractions", "others"} else "retention"
    implied = "benefit" if "regions" in flags else implied
    check_choice("--criterion", stated := flags.pop("criterion", implied), _CRITERIA)
    if stated != implied:
        raise InputError(f"--criterion {stated} {_CRITERIA[stated]}.")
    if "regional_effect" not in flags:
        _refuse(_take(flags, "hold_overall"), "without --regional-effect")
    if implied != "benefit":
        _refuse(_take(flags, "threshold", "prior"), "without --regions")
    if implied != "same_direction":
        _refuse(_take(flags, "all_retain"), "without --fractions or --others")
    options = _take(flags, "pooling", "hold_overall")
    each = _one_each(_take(flags, "regional_effect"), 1 + two_tests)
    effect = [values.get("regional_effect") for values in each]
    method_1 = ("retention", "scale", "margin_rule", "enrolled", "main_share")
    if implied == "benefit":
        _refuse(_take(flags, *method_1, "method", "fractions", "others"), "with --regions")
        sizes = _numbers("regions", flags.pop("regions"))
        options |= {"criterion": implied, "regions": sizes if len(sizes) > 1 else sizes[0]}
        if "prior" in flags:
            options["prior"] = _prior(flags.pop("prior"))
        return options | _take(flags, "threshold") | {"regional_effect": effect}
    options |= _take(flags, "method")
    if implied == "retention":
        options |= _take(flags, "retention", "scale", "margin_rule")
        if "main_share" in flags:
            options["main_share"] = _main_share(flags.pop("main_share"))
        return options | {"regional_effect": effect}
    _refuse(_take(flags, "fraction", *method_1), "with Method 2")
    if "all_retain" in flags:
        options["retention"] = flags.pop("all_retain")
    if "fractions" in flags:
        others = flags["fractions"][0].count(",")
    else:
        sizes = _numbers("others", flags.pop("others"))
        others = len(sizes) if len(sizes) > 1 else check_integer("--others", sizes[0], 1)
        options |= {"criterion": implied, "others": sizes if len(sizes) > 1 else others}
    return options | {"regional_effects": [effect, *[None] * others]}


def _prior(text: str) -> Flags:
    """The prior table of a plan, or one that is written out."""
    try:
        if text.lower().endswith(".toml"):
            return tomllib.loads(Path(text).read_text(encoding="utf-8-sig")).get("prior", {})
        return tomllib.loads(f"prior = {{{text}}}")["prior"]
    except (OSError, ValueError) as error:
        raise InputError(
            f"--prior cannot read {text!r} ({error}). Give a plan's path, or keys as in a plan, "
            "such as 'effect.mean=0, effect.sd=1'."
        ) from None


def _main_share(text: str) -> Any:
    random = text.startswith("beta:")
    values = _numbers("main_share", text.removeprefix("beta:"))
    if len(values) != 1 + random or (random and min(values) <= 0):
        raise InputError(f"--main-share takes a share such as 0.6, or beta:6,4; not {text!r}.")
    if not random:
        return values[0]
    from scipy.stats import beta

    return beta(*values)
