# @package _global_
# The robust methods against the SNR, after 30 snapshots.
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
      scenario.snr_db: -20,-15,-10,-5,0,5,10,15,20,25,30
