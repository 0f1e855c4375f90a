# The usual scene of robust beamforming: the look at 3° from broadside, and two strong interferers
# at 30° and 50°. Powers count on one sensor.
defaults:
  - paper
  - _self_

sensors: 10
look_deg: 87.0
doas: [60, 40]
snr_db: 0.0
snr_per: sensor
modulation: gaussian
