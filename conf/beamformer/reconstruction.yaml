_target_: torchbeam.Reconstruction
sector_deg: 2.5
oversampling: 8.0  # or auto, which strong interferers need
elevation_deg: auto
loading: 1.0e-5
forgetting: 1.0
refresh: 1
correct_steering: false
