# @package _global_
# Unloaded SMI beside its exact law. scenario.signal_in_training=false gives the other law.
defaults:
  - /beamformer@beamformers.smi: smi
  - _self_
  - override /scenario: ten_sensors

snapshots: 200
figure:
  update_note: false
  smi_law: true
beamformers:
  smi:
    loading: 1.0e-12  # As good as none, and fewer snapshots than sensors are not refused.
