# Independent samples from the tokens whose probability is at least search.epsilon.
_target_: pipeline.decoding.searches.sampling.EpsilonSampling
