_target_: pipeline.decoding.perturbations.random_pairs.RandomPairs
