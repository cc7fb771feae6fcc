bertscore:
  _target_: pipeline.scoring.neural.BertScore
