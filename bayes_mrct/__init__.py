"""Bayesian model averaging for multi-regional clinical trials.

The names in ``__init__.pyi``, and those in ``datasets``, ``design``, ``plots`` and ``simulation``,
are public. Each is imported when it is first used, so that importing the package costs nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
