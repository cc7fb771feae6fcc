# Tunes in fewer jobs than a grid. It needs the extra `optuna`.
_target_: hydra_plugins.pknn_sweeper.OptunaSweeper
n_trials: 20 # for each method
n_jobs: null # trials at once: by default 1, or 2 with hydra/launcher=local, or 4 on SLURM
seed: 1
params: null
