# One interferer is an echo of the wanted signal, at the same power.
defaults:
  - paper
  - _self_

sensors: 16
doas:
  - 40
  - 65
  - 135
  - {azimuth_deg: 110, inr_db: 10, coherent: true}
