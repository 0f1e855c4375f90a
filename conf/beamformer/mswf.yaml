_target_: torchbeam.Mswf
rank: 5
forgetting: 1.0
refresh: 1
