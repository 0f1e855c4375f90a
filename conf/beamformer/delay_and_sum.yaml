_target_: torchbeam.DelayAndSum
