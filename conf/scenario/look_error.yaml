# A strong wanted signal, one degree off the look direction.
defaults:
  - paper
  - _self_

sensors: 16
doas: [40, 65, 110, 135]
snr_db: 25.0
look_error_deg: 1.0
