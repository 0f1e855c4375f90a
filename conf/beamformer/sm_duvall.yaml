defaults:
  - _self_
  - /bound: head_start

_target_: torchbeam.SmDuvall
rank: 32  # at most one less than the number of sensors is used
