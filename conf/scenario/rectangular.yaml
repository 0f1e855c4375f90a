# A grid of 4 by 6, with Gaussian sources.
defaults:
  - paper
  - _self_

geometry: rectangular
sensors: 24
rows: 4
modulation: gaussian
look_deg: 70.0
doas: [10, 115, 160, -130, -40]
