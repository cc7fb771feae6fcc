_target_: pipeline.decoding.perturbations.AdaptiveNoise
