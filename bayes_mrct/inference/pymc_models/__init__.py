"""Inference on any PyMC model: Laplace through PyTensor, NUTS, and bridge sampling."""
