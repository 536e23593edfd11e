"""The methods that are set beside the model average.

``summary`` and ``quadrature`` work on arrays, on the model's scale, and take a batch of trials
along leading axes. A region without an estimate of its own is NaN.
"""
