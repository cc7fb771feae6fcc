# A network, fitted on the validation split, scores each neighbour.
_target_: pipeline.decoding.combiners.learned.Gate
