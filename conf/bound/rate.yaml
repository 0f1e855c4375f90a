_target_: torchbeam.RateBound
share: 0.17
