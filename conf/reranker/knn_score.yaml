knn_score:
  _target_: pipeline.scoring.rerankers.KnnScore
