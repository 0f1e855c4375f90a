# @package _global_
# The rank of JIO-SM-SG.
only: [sm_sg, jio_sm_sg]
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      beamformers.jio_sm_sg.rank: 1,2,3,5,8,12,16
