_target_: epsilon_sampling.EpsilonSampling
epsilon: 0.02
