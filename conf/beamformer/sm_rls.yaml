defaults:
  - _self_
  - /bound: rate

_target_: torchbeam.SmRls
forgetting: 1.0
regularization: 15.0
