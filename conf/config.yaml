# With no argument this is the demo. `pknn settings` lists every key with its default and meaning.
defaults:
  - settings # every key, from the class that declares it
  - _self_
  - metrics: paper
  - domain: plone
  - model: demo
  - retrieval: full
  - index: auto
  - weighting: fixed
  - combiner: interpolation
  - guard: none
  - search: beam
  - perturbation: none
  - select: null
  - judge: none
  - method: dbs_knn_randomize
  - override hydra/sweeper: pipeline
  - override hydra/help: pipeline
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# The values that only Hydra can work out.
experiment: ${domain.name}
output_dir: results/${experiment}/${now:%Y-%m-%d_%H-%M-%S_%f}
cache_dir: ${oc.env:PKNN_CACHE_DIR,cache}
data_dir: ${oc.env:PKNN_DATA_DIR,${cache_dir}/downloads}
mlflow:
  tracking_uri: ${oc.env:MLFLOW_TRACKING_URI,'sqlite:///results/mlflow.db'}

hydra: # the pipeline writes its own folders, and only once the settings are checked
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${output_dir}
    subdir: .
  job:
    name: pknn
    chdir: false
