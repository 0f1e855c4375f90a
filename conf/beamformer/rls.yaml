_target_: torchbeam.Rls
forgetting: 1.0
regularization: 30.0
