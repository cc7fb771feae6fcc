# A neighbour's vote shrinks where the model finds its token less likely than in its own pair.
_target_: pipeline.decoding.combiners.base.LikelihoodGuard
