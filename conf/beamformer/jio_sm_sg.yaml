defaults:
  - _self_
  - /bound: time_varying

_target_: torchbeam.JioSmSg
rank: 5
init: subarray  # ours; identity is the start printed in Table 1
