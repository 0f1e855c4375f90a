defaults:
  - runtime
  - _self_
  - constraints
  - scenario: paper
  - experiment: paper
  - sweep: null
  - launcher: null

trials: 1000
snapshots: 1000
seed: 0
only: null            # a list of labels; null runs them all
device: auto          # auto, cpu, cuda or cuda:N
dtype: complex64      # or complex128
backend: auto         # compiled kernels where there are any; or numba, or torch
masking: auto         # gather or dense, each on the torch path
evaluate_every: auto  # 1 gives the SINR at every snapshot
memory_gb: 1.0        # for one batch of trials

hydra:
  help:
    template: |
      torchbeam: Monte Carlo comparison of adaptive beamformers.

        torchbeam                              the paper's first figure
        torchbeam experiment=bounds            its second
        torchbeam trials=200 scenario.snr_db=0 'only=[jio_sm_sg]'
        torchbeam experiment=all scenario=moving
        torchbeam -m beamformers.jio_sm_sg.rank=2,5,8 launcher=joblib

      Choose with group=option:

      $APP_CONFIG_GROUPS
      Change any of these with key=value:

      $CONFIG
      Hydra's own flags: --hydra-help
