# A candidate's log-probability per token under another translation model. Set judge.path.
_target_: pipeline.scoring.likelihood.TranslationModel
