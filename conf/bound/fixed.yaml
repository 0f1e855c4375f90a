_target_: torchbeam.FixedBound
delta: 1.0
