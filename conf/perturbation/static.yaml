_target_: pipeline.decoding.perturbations.StaticNoise
