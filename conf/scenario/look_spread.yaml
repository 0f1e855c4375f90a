# A look error of up to 4 degrees, drawn for each trial.
defaults:
  - paper
  - _self_

sensors: 16
doas: [40, 65, 110, 135]
snr_db: 20.0
look_spread_deg: 4.0
