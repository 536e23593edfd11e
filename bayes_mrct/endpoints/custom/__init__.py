"""A PyMC model of the user's own, averaged over partitions like any other."""
