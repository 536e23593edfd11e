"""Events over an exposure, by Poisson or negative binomial regression."""
