_target_: torchbeam.CcmRls
forgetting: 0.998
regularization: 30.0
modulus: 1.0  # the wanted signal's amplitude at the output
