defaults:
- runtime
- _self_
input: x.npy
look: 60
look_elevation: 0.0
look_search_deg: 2.5
array:
  geometry: linear
  sensors: 4
  spacing: null
  rows: null
  radius: null
  positions: null
  frequency_hz: null
  speed: 299792458.0
channels: null
drop: []
gains: null
conjugate: false
read:
  variable: null
  layout: auto
  datatype: null
  channels: null
  analytic: false
  bad_samples: refuse
  checksum: true
  limit_gb: 4.0
lead_in: auto
device: cpu
dtype: auto
constraints:
  gamma: 1.0
  looks_deg: []
  nulls_deg: []
  derivatives: 0
beamformer:
  _target_: torchbeam.RobustCapon
  uncertainty: 0.15
  forgetting: 1.0
  refresh: 4096
