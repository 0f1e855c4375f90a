# Every wavefront is bent in its own way, by steps of 0.2 radians.
defaults:
  - paper
  - _self_

sensors: 16
doas: [40, 65, 110, 135]
snr_db: 20.0
wavefront_deg: 11.5
