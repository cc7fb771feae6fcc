# The cosine of a candidate with its source. By default under LaBSE.
_target_: pipeline.scoring.neural.SentenceEncoder
