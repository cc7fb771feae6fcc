# Samples without replacement (search.temperature).
_target_: pipeline.decoding.searches.stochastic_beam.StochasticBeamSearch
