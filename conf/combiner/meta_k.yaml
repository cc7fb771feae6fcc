# Adaptive kNN-MT: a network, fitted on the validation split, decides how many neighbours to trust.
_target_: pipeline.decoding.combiners.learned.MetaK
