_target_: torchbeam.JioSg
rank: 5
projection_step: 3.0e-5
step: 3.0e-4
init: subarray
