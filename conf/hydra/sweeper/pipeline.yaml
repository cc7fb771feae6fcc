_target_: hydra_plugins.pknn_sweeper.PipelineSweeper
params: null
