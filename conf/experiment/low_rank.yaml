# @package _global_
# Our selective low-rank beamformers in the paper's scene, with what each method costs.
defaults:
  - /beamformer@beamformers.sm_duvall: sm_duvall
  - /beamformer@beamformers.sm_low_rank: sm_low_rank
  - /beamformer@beamformers.sm_low_rank_no_decisions: sm_low_rank
  - /beamformer@beamformers.avf: avf
  - /beamformer@beamformers.mswf_sg: mswf_sg
  - /beamformer@beamformers.sm_rls: sm_rls
  - /beamformer@beamformers.jio_sm_sg: jio_sm_sg
  - _self_

cost: true
beamformers:
  sm_duvall:
    skip_if_refused: true  # It needs an evenly spaced line.
  sm_low_rank_no_decisions:
    modulation: null
