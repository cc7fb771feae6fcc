# The neighbours get the share that `weighting` gives them.
_target_: pipeline.decoding.combiners.base.Combiner
