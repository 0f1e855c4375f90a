# The wanted signal also comes by four close paths, of fixed phases.
defaults:
  - paper
  - _self_

sensors: 16
doas: [40, 65, 110, 135]
snr_db: 20.0
scattering: coherent
