_target_: torchbeam.WorstCase
epsilon: 0.4  # as a share of the steering vector's length
forgetting: 1.0
refresh: 1
