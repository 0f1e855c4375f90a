# @package _global_
# One Slurm job for each setting. Needs the slurm extra.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    partition: null
    timeout_min: 60
    cpus_per_task: 4
    mem_gb: 4
    gpus_per_node: null
    array_parallelism: 64
