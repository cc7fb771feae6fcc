# @package _global_
# Do diverse lists help? Oracle quality, TER and each reranker's gain, against the size of the list.
# To rerank by a judge as well: judge=translation_model judge.path=MODEL judge.weight=0 'rerank=[mbr_chrf,judge]'
sweep:
  name: downstream
  grids:
    - method=baseline,dbs,knn
    - method=dbs_knn_static,dbs_knn_adaptive,dbs_knn_randomize
    - method=recommended
rerank: mbr_chrf
metrics:
  ter: true
  sizes: [1, 2, 3, 5, 10, 20]
  pll: false
  madll: false
  companions: false
report:
  against: baseline
hydra:
  mode: MULTIRUN
