_target_: torchbeam.DominantModeRejection
rank: null  # the number of interferers; null is MDL's count
forgetting: 1.0
refresh: 1
