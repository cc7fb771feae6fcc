# Every neighbour keeps its whole vote.
_target_: pipeline.decoding.combiners.base.Guard
