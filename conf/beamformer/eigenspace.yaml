_target_: torchbeam.Eigenspace
sources: null  # the wanted one included; null counts them by MDL
forgetting: 1.0
refresh: 1
