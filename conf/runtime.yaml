# Hydra's own settings, for both commands.
defaults:
  - _self_
  - override hydra/job_logging: none

hydra:
  # The commands write config.yaml themselves, once they know that the folder is free.
  output_subdir: null
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}_${launch_id:}
  sweep:
    dir: outputs/sweep_${now:%Y-%m-%d_%H-%M-%S}_${launch_id:}
    subdir: ${job_folder:}
  hydra_logging:
    formatters:
      simple:
        class: torchbeam.cli.launch.PrintableFormatter
    root:
      level: WARNING  # the libraries below chatter at INFO
    loggers:
      hydra: {level: INFO}
      hydra_plugins: {level: INFO}
  callbacks:
    plan_sweep:
      _target_: torchbeam.cli.sweeping.PlanSweep
