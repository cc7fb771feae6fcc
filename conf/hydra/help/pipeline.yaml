defaults:
  - default
app_name: pknn
template: |
  Diverse translation candidates from perturbed kNN-MT, and their metrics.

    pknn                                       the demo
    pknn +experiment=deen_it method=dbs_knn    one of the paper's experiments
    pknn -m +sweep=table                       a sweep and its report
    pknn -m perturbation.h=1.5,2,3             a sweep of your own
    pknn +sweep=knn hydra/sweeper=optuna       tuning in fewer jobs than the grid has
    pknn repeat FOLDER                         an earlier run again, from its folder
    pknn stage=translate input=FILE            N-best lists for new text, or a PO file, XLIFF or table filled in
    pknn stage=rate report.runs=FOLDER         a blind sheet, to learn how many candidates are right
    pknn stage=judge judge=NAME labels=FILE    how well a judge tells them from the wrong ones
    pknn dry_run=true ...                      what a command would do and need
    pknn serve [DATASTORE]                     a page to try methods on, with a memory that learns
    pknn doctor                                check this machine, or with a launcher a node
    pknn settings                              every setting, with its meaning
    pknn cache|sync|ui --help                  the cache and MLflow

  Presets (GROUP=NAME; write +experiment=, +sweep=, +speed=, +check=, +metric= and +reranker= with the plus sign):

  $APP_CONFIG_GROUPS
  Settings (KEY=VALUE, as in knn.k=32):

  $CONFIG
