"""What a study file can name. Each entry is ``"module:name"`` within this package."""

#: The generators, by their ``type`` in ``[trial]``.
GENERATORS = {
    "continuous": "generators:ContinuousTrials",
    "binary": "generators:BinaryTrials",
    "count": "generators:CountTrials",
    "survival": "generators:SurvivalTrials",
    "joint": "marker_trials:JointTrials",
}

#: Methods that run one trial at a time. Each is called with the keys of the table that has its
#: name, and returns a function of a trial and its endpoint, as ``simulate`` takes in ``custom``.
NAMED_METHODS: dict[str, str] = {"covariate_shift": "shift:CovariateShiftMethod"}
