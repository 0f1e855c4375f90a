# Loaded as most papers do it: 10 dB above the noise.
defaults:
  - smi
  - _self_

loading: 10.0
loading_per: noise
