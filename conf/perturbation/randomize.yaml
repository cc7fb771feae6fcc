_target_: pipeline.decoding.perturbations.Randomize
