# Two interferers cross 20 degrees in 1000 snapshots.
defaults:
  - paper
  - _self_

sensors: 16
doas:
  - 30
  - 145
  - {azimuth_deg: 55, deg_per_snapshot: 0.02}
  - {azimuth_deg: 125, deg_per_snapshot: -0.02}
