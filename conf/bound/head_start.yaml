# The first 96 snapshots all update, and then 8%.
defaults:
  - rate
  - _self_

share: 0.08
head_start: 96
