# knn.weight and knn.temperature, whatever the neighbours.
_target_: pipeline.decoding.combiners.base.Weighting
