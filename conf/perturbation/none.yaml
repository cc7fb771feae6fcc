_target_: pipeline.decoding.perturbations.Perturbation
