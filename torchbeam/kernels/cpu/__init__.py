"""Compiled twins of the recursions, for the CPU. They work on plain arrays, and know no torch.

A file here stands in for the class in the file of the same name under `beamformers`. It has:

- `arguments(former, state)`: what its functions need, from the class's fields and state;
- `update(own, trial, snapshot, feasible, scratch)`, which the driver calls;
- perhaps `form(own, trial, feasible, scratch)`, if `update` leaves the weights for later;
- perhaps `STACKED`, the stems of numbered state entries that it wants as one array, each with
  that array's number of axes for a trial.

A block-wise beamformer has no `update`, and brings its own `advance`. `covariance.py` is the twin
of `CovarianceBased.products_of`, for few channels.
"""
