# Each sensor has a gain and a phase error that no beamformer knows.
defaults:
  - paper
  - _self_

sensors: 16
doas: [40, 65, 110, 135]
gain_error_db: 1.0
phase_error_deg: 5.0
