# @package _global_
defaults:
  - override /search: dbs_cumulative
  - override /perturbation: none
method: recommended
select:
  enabled: true
