# Reference-free COMET. It needs the comet extra, and the default model is gated.
_target_: pipeline.scoring.neural.CometQe
