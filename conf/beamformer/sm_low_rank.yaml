defaults:
  - _self_
  - /bound: head_start

_target_: torchbeam.SmLowRank
rank: 32          # at most the number of sensors is used
modulation: auto  # the scenario's, and null on a recording; or bpsk, qpsk or null
