defaults:
  - _self_
  - /bound: time_varying

_target_: torchbeam.SmSg
