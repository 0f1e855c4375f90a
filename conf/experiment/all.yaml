# @package _global_
# The paper's beamformers, the classic ones and ours. experiment=rivals has the others.
defaults:
  - paper
  - /beamformer@beamformers.delay_and_sum: delay_and_sum
  - /beamformer@beamformers.smi: smi
  - /beamformer@beamformers.rls: rls
  - /beamformer@beamformers.rls_forgetting: rls
  - /beamformer@beamformers.robust_capon: robust_capon
  - /beamformer@beamformers.reconstruction: reconstruction
  - /beamformer@beamformers.reconstruction_corrected: reconstruction
  - /beamformer@beamformers.sm_rls: sm_rls
  - /beamformer@beamformers.sm_low_rank: sm_low_rank
  - /beamformer@beamformers.sm_duvall: sm_duvall
  - /beamformer@beamformers.sm_iaa: sm_iaa
  - /beamformer@beamformers.self_calibrating: self_calibrating
  - _self_

trials: 100
beamformers:
  rls_forgetting:
    forgetting: 0.99
  reconstruction_corrected:
    correct_steering: true
  sm_duvall:
    skip_if_refused: true  # It needs an evenly spaced line.
