_target_: torchbeam.Sg
step: 3.0e-5
