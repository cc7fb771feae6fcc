bertscore:
  _target_: pipeline.scoring.bertscore.BertScore
