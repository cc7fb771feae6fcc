# A scorer that needs a reference reranks by minimum Bayes risk.
mbr_bleu:
  _target_: pipeline.scoring.lexical.SentenceBleu
