# Each hypothesis has its own draw of the examples in the prompt.
_target_: pipeline.decoding.perturbations.RandomExamples
