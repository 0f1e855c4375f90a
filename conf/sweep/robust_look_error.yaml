# @package _global_
# The robust methods against the look error, after 30 snapshots.
defaults:
  - override /experiment: robust

snapshots: 30
evaluate_every: 10
report: true
figure:
  formats: []  # The report draws them.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.look_error_deg: -8,-6,-4,-2,0,2,4,6,8
