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
backend: auto         # the device's kernels where there are any; or numba, triton or torch
masking: auto         # gather or dense, each on the torch path
evaluate_every: auto  # 1 gives the SINR at every snapshot
memory_gb: 1.0        # for one batch of trials
ber: false            # count bit errors too
ber_after: 0          # snapshots to leave out of that count
cost: false           # count multiplications too, and draw SINR against them
per_trial: false      # keep each trial's SINR too, in run.npz
angles: azimuth       # or broadside: a line's angles as MATLAB counts them

baseline: null        # a label: give every curve's lead over it, with a paired interval
tune: false           # first tune every curve for the scene, on other trials
tune_at: null         # for the SINR at this snapshot; null is the last
tune_max_update_rate: null  # such as 0.2, for the selective ones
tune_trials: null     # that pick the winner; null is 200, and fewer suit a slow method
tune_keep: []         # keys that stay, such as beamformers.avf.rank; any that you set joins them
tune_search: {}       # further ranges: tune_search.sg.step={low:1e-6,high:1e-3,log:true}
objective: null       # the label whose final SINR a sweeper such as Optuna's is to maximise
report: false         # end with what torchbeam-report does
max_jobs: 10000       # a sweep of more is taken for a mistake

figure:
  width: two_columns  # of an IEEE page; or one_column, or inches
  height: null        # in inches
  xlim: null          # [low, high], for the plots of SINR
  ylim: null
  title: true
  update_note: true   # each legend entry says how often it updates
  math: false         # typeset $...$ in legends
  formats: [png, pdf] # and svg
  each_pattern: false # a file for each beampattern too
  patterns_together: false  # and one with all of them on the same axes
  smi_law: false      # draw the exact law of unloaded SMI over the curves

hydra:
  help:
    template: |
      torchbeam: Monte Carlo comparison of adaptive beamformers.

        torchbeam                              the paper's first figure
        torchbeam experiment=bounds            its second
        torchbeam trials=200 scenario.snr_db=0 "only=[jio_sm_sg]"
        torchbeam tune=true baseline=avf       a fair comparison
        torchbeam experiment=all scenario=moving
        torchbeam -m beamformers.jio_sm_sg.rank=2,5,8 launcher=joblib
        torchbeam +beamformer@beamformers.rls=rls        one more curve
        torchbeam bound@beamformers.sm_sg.bound=rate     or fixed, or time_varying

      Choose with group=option:

      experiment: all, bounds, low_rank, paper, rivals, robust, smi_law
      launcher: joblib, slurm, submitit_local
      scenario: arbitrary, circular, coherent, coupling, drawn, elevated, look_error, look_spread,
        moving, paper, rectangular, scattering_coherent, scattering_incoherent, switching,
        ten_sensors, uncalibrated, wavefront
      sweep: alpha, cost, rank, robust_look_error, robust_snr, sensors, snr

      Change any of these with key=value:

      $CONFIG
      Hydra's own flags: --hydra-help
