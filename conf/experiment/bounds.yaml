# @package _global_
# The paper's second figure: fixed bounds against the time-varying one.
defaults:
  - /beamformer@beamformers.sm_sg_fixed_0p7: sm_sg
  - /beamformer@beamformers.sm_sg_fixed_1p0: sm_sg
  - /beamformer@beamformers.sm_sg_fixed_1p5: sm_sg
  - /beamformer@beamformers.sm_sg_time_varying: sm_sg
  - /beamformer@beamformers.jio_sm_sg_fixed_0p7: jio_sm_sg
  - /beamformer@beamformers.jio_sm_sg_fixed_1p0: jio_sm_sg
  - /beamformer@beamformers.jio_sm_sg_fixed_1p5: jio_sm_sg
  - /beamformer@beamformers.jio_sm_sg_time_varying: jio_sm_sg
  - _self_
  - override /bound@beamformers.sm_sg_fixed_0p7.bound: fixed
  - override /bound@beamformers.sm_sg_fixed_1p0.bound: fixed
  - override /bound@beamformers.sm_sg_fixed_1p5.bound: fixed
  - override /bound@beamformers.jio_sm_sg_fixed_0p7.bound: fixed
  - override /bound@beamformers.jio_sm_sg_fixed_1p0.bound: fixed
  - override /bound@beamformers.jio_sm_sg_fixed_1p5.bound: fixed

beamformers:
  sm_sg_fixed_0p7: {panel: (a) Full rank, bound: {delta: 0.7}}
  sm_sg_fixed_1p0: {panel: (a) Full rank, bound: {delta: 1.0}}
  sm_sg_fixed_1p5: {panel: (a) Full rank, bound: {delta: 1.5}}
  sm_sg_time_varying: {panel: (a) Full rank}
  jio_sm_sg_fixed_0p7: {panel: (b) Reduced rank, bound: {delta: 0.7}}
  jio_sm_sg_fixed_1p0: {panel: (b) Reduced rank, bound: {delta: 1.0}}
  jio_sm_sg_fixed_1p5: {panel: (b) Reduced rank, bound: {delta: 1.5}}
  jio_sm_sg_time_varying: {panel: (b) Reduced rank}
