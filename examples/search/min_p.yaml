_target_: min_p_sampling.MinPSampling
share: 0.1
