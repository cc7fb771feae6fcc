# @package _global_
# A job array per step. docs/cluster.md lists the keys of hydra.launcher, such as partition, with their defaults.
defaults:
  - /hydra/launcher/slurm_settings@hydra.launcher
  - _self_
