_target_: torchbeam.Shrinkage
forgetting: 1.0
refresh: 1
