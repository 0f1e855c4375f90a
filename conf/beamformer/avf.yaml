_target_: torchbeam.Avf
rank: 5
forgetting: 1.0
refresh: 1
