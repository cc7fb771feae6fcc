_target_: hydra_plugins.pknn_sweeper.PipelineSweeper
max_batch_size: null
params: null
