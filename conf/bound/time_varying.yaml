_target_: torchbeam.ParameterDependentBound
alpha: 22
beta: 0.99
noise_power: auto  # the true one in a simulation; or a number, or estimate
initial: null      # the bound before the first snapshot; null is its resting value
