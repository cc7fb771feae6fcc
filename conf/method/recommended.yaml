# @package _global_
# Groups that each follow their own draw of similar pairs, a small plain beam, and the closest stored translations.
defaults:
  - override /retrieval: subset
  - override /weighting: distance
  - override /search: dbs_cumulative
  - override /perturbation: random_pairs
  - override /select: consensus
method: recommended
keep_literals: null # for new text only
knn:
  k: 8
retrieval:
  matches: 0.25
search:
  strength: 0.2
select:
  pool: 1
  beam: 8
