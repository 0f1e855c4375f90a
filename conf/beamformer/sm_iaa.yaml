defaults:
  - _self_
  - /bound: rate

_target_: torchbeam.SmIaa
memory: 30
sector_deg: 2.5
oversampling: 4.0
elevation_deg: auto
