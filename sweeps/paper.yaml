# @package _global_
# The paper's experiment: tune each row on the validation split, run it on the test set, and write the tables.
# The grids are those of its appendix. The rows with uniquify run under sweep.uniquify=true.
sweep:
  name: paper
  rows:
    - baseline
    - dbs
    - nucleus search.p=0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,0.95
    - >-
      knn sweep.rule=best_bleu_at_1 knn.k=16,32,64,128 knn.weight=0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9
      knn.temperature=${if_auto:${knn.temperature},'0.3xauto,auto,3xauto','10,100,1000'}
    - dbs_knn
    - >-
      method=dbs_knn_static,dbs_knn_adaptive
      perturbation.h_m=0.025,0.05,0.1,0.2,0.4,0.8 perturbation.h_s=0.025,0.05,0.1,0.2,0.4,0.8
    - dbs_knn_randomize perturbation.h=range(1.1,4.05,0.1)
    - dbs_knn_uniquify
    - >-
      method=dbs_knn_static_uniquify,dbs_knn_adaptive_uniquify
      perturbation.h_m=0.025,0.05,0.1,0.2,0.4,0.8 perturbation.h_s=0.025,0.05,0.1,0.2,0.4,0.8
    - dbs_knn_randomize_uniquify perturbation.h=range(1.1,4.05,0.1)
    - nucleus_knn search.p=0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,0.95
    - >-
      method=nucleus_knn_static,nucleus_knn_adaptive search.p=0.1,0.3,0.5,0.7,0.9
      perturbation.h_m=0.025,0.05,0.1,0.2,0.4,0.8 perturbation.h_s=0.025,0.05,0.1,0.2,0.4,0.8
    - nucleus_knn_randomize search.p=0.1,0.3,0.5,0.7,0.9 perturbation.h=range(1.1,4.05,0.1)
    - nucleus_knn_uniquify search.p=0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,0.95
    - >-
      method=nucleus_knn_static_uniquify,nucleus_knn_adaptive_uniquify search.p=0.1,0.3,0.5,0.7,0.9
      perturbation.h_m=0.025,0.05,0.1,0.2,0.4,0.8 perturbation.h_s=0.025,0.05,0.1,0.2,0.4,0.8
    - nucleus_knn_randomize_uniquify search.p=0.1,0.3,0.5,0.7,0.9 perturbation.h=range(1.1,4.05,0.1)
explain: 3
output_dir: results/paper/${now:%Y-%m-%d_%H-%M-%S_%f}
mlflow:
  experiment: paper
hydra:
  mode: MULTIRUN
