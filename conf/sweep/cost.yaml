# @package _global_
# Multiplications against the size of the array, with five sources.
only: [sg, jio_sm_sg, mswf_sg, sm_low_rank, sm_rls, rls, avf, smi, eigenspace]
trials: 25
cost: true
report: true
evaluate_every: 100
scenario:
  sources: 5
figure:
  formats: []  # The report draws them.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scenario.sensors: 8,16,32,64,128
