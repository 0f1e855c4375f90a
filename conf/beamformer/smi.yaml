_target_: torchbeam.Smi
loading: 0.03
forgetting: 1.0
refresh: 1
loading_per: power  # the sensors' mean power; or noise
noise_power: null   # with loading_per=noise, null is the scene's or the recording's
