_target_: pipeline.decoding.perturbations.RandomPairs
