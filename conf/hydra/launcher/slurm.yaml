# @package _global_
# A job array per step. Set hydra.launcher.partition and any other key of submitit's launcher.
defaults:
  - /hydra/launcher/submitit_slurm@hydra.launcher
  - _self_
hydra:
  launcher:
    partition: null
    gpus_per_node: 1
    cpus_per_task: 8
    mem_gb: 64
    timeout_min: 240
    array_parallelism: 64
    max_num_timeout: 10 # a job that runs out of time is requeued, and resumes
