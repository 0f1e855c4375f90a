_target_: torchbeam.Cg
forgetting: 1.0
eta: 0.5
regularization: 30.0
