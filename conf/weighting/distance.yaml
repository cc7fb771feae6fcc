# A weight that is high for near neighbours and zero for far ones.
_target_: pipeline.decoding.combiners.base.DistanceWeighting
