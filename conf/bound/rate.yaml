_target_: torchbeam.RateBound
share: 0.17
head_start: 0  # snapshots that all update, before the share applies
