"""The generators of simulated trials: one module for each endpoint, and the parts they share."""
