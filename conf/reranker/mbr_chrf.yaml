# A scorer that needs a reference reranks by minimum Bayes risk.
mbr_chrf:
  _target_: pipeline.scoring.lexical.Chrf
