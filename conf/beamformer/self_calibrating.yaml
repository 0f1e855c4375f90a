_target_: torchbeam.SelfCalibrating
sector_deg: 2.5
elevation_deg: auto
