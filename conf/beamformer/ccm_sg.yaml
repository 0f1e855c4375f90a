_target_: torchbeam.CcmSg
step: 3.0e-5
modulus: 1.0  # the wanted signal's amplitude at the output
