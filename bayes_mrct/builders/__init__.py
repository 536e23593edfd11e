"""The models as PyMC defines them: what a statistician reads, samples, checks and extends."""
