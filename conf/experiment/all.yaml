# @package _global_
# Every beamformer: the paper's, the stronger rivals and ours.
defaults:
  - paper
  - /beamformer@beamformers.delay_and_sum: delay_and_sum
  - /beamformer@beamformers.smi: smi
  - /beamformer@beamformers.rls: rls
  - /beamformer@beamformers.rls_forgetting: rls
  - /beamformer@beamformers.robust_capon: robust_capon
  - /beamformer@beamformers.reconstruction: reconstruction
  - /beamformer@beamformers.sm_rls: sm_rls
  - /beamformer@beamformers.sm_iaa: sm_iaa
  - _self_

trials: 100
beamformers:
  rls_forgetting:
    forgetting: 0.99
