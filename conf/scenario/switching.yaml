# Interferers come and go.
defaults:
  - paper
  - _self_

sensors: 16
doas:
  - 40
  - 125
  - {azimuth_deg: 65, stop: 600}
  - {azimuth_deg: 101, start: 300}
  - {azimuth_deg: 150, start: 300, stop: 800}
  - {azimuth_deg: 79, start: 600}
