# A scorer that needs a reference reranks by minimum Bayes risk.
mbr_comet:
  _target_: pipeline.scoring.neural.Comet
