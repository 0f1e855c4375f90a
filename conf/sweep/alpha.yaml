# @package _global_
# The coefficient of the time-varying bound, for both of its users.
only: [sm_sg, jio_sm_sg]
beamformers:
  sm_sg:
    bound:
      alpha: ${beamformers.jio_sm_sg.bound.alpha}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      beamformers.jio_sm_sg.bound.alpha: 8,11,14,18,22,28,36
