# @package _global_
# Hydra takes experiment=NAME for the group of that name, so the name comes here under another key.
experiment: ${task.experiment}
