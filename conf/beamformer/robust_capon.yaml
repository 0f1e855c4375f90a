_target_: torchbeam.RobustCapon
uncertainty: 0.15
forgetting: 1.0
refresh: 1
