# @package _global_
# Unguarded, so its candidates often drift from the source's meaning.
# Groups that each follow their own draw of similar pairs, a small plain beam, and the closest stored translations.
defaults:
  - override /retrieval: subset
  - override /weighting: distance
  - override /search: dbs_cumulative
  - override /perturbation: random_pairs
  - override /select: consensus
method: dbs_cumulative_knn_consensus
knn:
  k: 8
retrieval:
  matches: 0.25
search:
  strength: 0.2
select:
  pool: 1
  beam: 8
