_target_: torchbeam.JioSg
rank: 5
projection_step: 1.5e-5
step: 2.0e-4
init: subarray
