"""Twins of the recursions for GPUs, in Triton. One program takes one trial through a block.

A file here stands in for the class in the file of the same name under `beamformers`. It has:

- `STATE`, `CONSTANTS` and `SETTINGS`: the names of the class's state entries, constants and
  fields that it wants. Each arrives as a tuple in that order, held in registers;
- `update(own, constants, settings, now, feasible)`, which returns the new state;
- perhaps `form(own, settings, feasible)`, for the weights, if `update` leaves them for later;
- perhaps `STACKED`, the stems of numbered state entries that it wants as one array, each with
  that array's number of axes for a trial.

The first entry of `STATE` is the weights. Importing this package does not import Triton.
"""
