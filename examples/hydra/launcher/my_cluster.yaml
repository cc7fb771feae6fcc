# @package _global_
# A cluster's settings, kept in one place. Copy this to MY_CONF/hydra/launcher/, put in your cluster's names, and run
#     pknn -m --config-dir MY_CONF hydra/launcher=my_cluster +experiment=deen_it +sweep=table
defaults:
  - slurm
  - _self_
hydra:
  launcher:
    partition: gpu
    account: my_project
    qos: normal
    gres: gpu:a100:1
    constraint: null # features that a node must have, such as a100_80gb
    mem_per_gpu: 64G
    setup: # shell commands that run before each job. No CUDA module and no activating of .venv is needed.
      - umask 002
runtime:
  cpu_partition: null # for the steps that need no GPU
