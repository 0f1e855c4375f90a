# @package _global_
# The paper's first figure.
defaults:
  - /beamformer@beamformers.sg: sg
  - /beamformer@beamformers.sm_sg: sm_sg
  - /beamformer@beamformers.avf: avf
  - /beamformer@beamformers.mswf_sg: mswf_sg
  - /beamformer@beamformers.jio_sg: jio_sg
  - /beamformer@beamformers.jio_sm_sg: jio_sm_sg
  - /beamformer@beamformers.jio_sm_sg_table1: jio_sm_sg
  - _self_

beamformers:
  jio_sm_sg_table1:
    init: identity
