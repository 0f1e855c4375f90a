defaults:
  - _self_
  - /bound: time_varying

_target_: torchbeam.SmCg
eta: 0.5
regularization: 15.0
limits: [0.1, 0.999]  # of the weight of an update
