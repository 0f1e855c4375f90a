_target_: torchbeam.Smi
loading: 0.03
forgetting: 1.0
refresh: 1
