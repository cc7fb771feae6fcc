# @package _global_
# Samples that each follow their own draw of similar pairs, under the guard, and a small plain beam to choose from.
# Its lists are more diverse than those of `recommended`, and more of their candidates are wrong.
defaults:
  - override /retrieval: subset
  - override /weighting: distance
  - override /guard: likelihood
  - override /search: epsilon_sampling
  - override /perturbation: random_pairs
  - override /select: spread
method: epsilon_knn_spread
margin: 14
knn:
  k: 8
retrieval:
  pairs: 16
  least_gain: 0.02
  related: 0.45
  least_coverage: 0.2
weighting:
  reach: 1.0
  most: 0.97
  temperature: 0.05
search:
  epsilon: 0.03
select:
  pool: 2
  beam: 4
  diversity: 2.5
check:
  literals: {enabled: true}
  quantities: {enabled: true}
  untranslated: {enabled: null} # only under keep_literals, as on new text
  other_sentence: {enabled: true}
  likelihood: {enabled: true, margin: 1.0}
