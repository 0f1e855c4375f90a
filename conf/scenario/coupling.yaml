# Each sensor also hears its neighbours, at -14 dB.
defaults:
  - paper
  - _self_

sensors: 16
doas: [40, 65, 110, 135]
snr_db: 20.0
coupling: 0.2
