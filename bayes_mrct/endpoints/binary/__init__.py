"""A yes-or-no outcome, whose effect is an odds ratio, a risk difference or a risk ratio."""
