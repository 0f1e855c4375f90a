# @package _global_
# The SNR, at a fixed INR.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.snr_db: -5,0,5,10,15,20
