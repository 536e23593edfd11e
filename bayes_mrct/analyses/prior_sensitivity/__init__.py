"""How the model average changes with its priors, its intervals, the margin and the regions."""
