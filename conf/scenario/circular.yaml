# A ring, with QPSK sources of unequal power all around it.
defaults:
  - paper
  - _self_

geometry: circular
sensors: 16
modulation: qpsk
doas: [20, 55, 140, -160, -70]
inr_db: [30, 20, 40, 25, 35]
