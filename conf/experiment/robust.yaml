# @package _global_
# The robust methods on ten sensors, with the signal 2° off the look direction.
defaults:
  - /beamformer@beamformers.smi: smi
  - /beamformer@beamformers.noise_loaded_smi: noise_loaded_smi
  - /beamformer@beamformers.eigenspace: eigenspace
  - /beamformer@beamformers.worst_case: worst_case
  - /beamformer@beamformers.shrinkage: shrinkage
  - /beamformer@beamformers.reconstruction: reconstruction
  - _self_
  - override /scenario: ten_sensors

snapshots: 200
scenario:
  look_error_deg: -2.0
figure:
  update_note: false
  patterns_together: true
beamformers:
  smi:
    loading: 1.0e-12  # As good as none, and fewer snapshots than sensors are not refused.
  eigenspace:
    sources: 3  # It is told this. With null it counts them.
  worst_case:
    epsilon: 0.9487  # 3, for a steering vector with ‖a‖² = 10
  reconstruction:
    sector_deg: 5.0
    oversampling: auto
