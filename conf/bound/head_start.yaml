# The first 96 snapshots all update, and then 8%.
_target_: torchbeam.RateBound
share: 0.08
head_start: 96
