# @package _global_
# The size of the array, against the same sources.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.sensors: 32,48,64,96,128
