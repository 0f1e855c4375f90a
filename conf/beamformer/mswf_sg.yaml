_target_: torchbeam.MswfSg
rank: 5
min_step: 0.0
