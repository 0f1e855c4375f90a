_target_: torchbeam.MswfSg
rank: 5
min_step: 3.0e-3
