# @package _global_
# The literature's methods in the paper's scene, each at its default.
defaults:
  - /beamformer@beamformers.noise_loaded_smi: noise_loaded_smi
  - /beamformer@beamformers.eigenspace: eigenspace
  - /beamformer@beamformers.dominant_mode_rejection: dominant_mode_rejection
  - /beamformer@beamformers.worst_case: worst_case
  - /beamformer@beamformers.shrinkage: shrinkage
  - /beamformer@beamformers.mswf: mswf
  - /beamformer@beamformers.cg: cg
  - /beamformer@beamformers.sm_cg: sm_cg
  - /beamformer@beamformers.ccm_sg: ccm_sg
  - /beamformer@beamformers.ccm_rls: ccm_rls
  - _self_

trials: 100
