# The paper's index.
_target_: pipeline.datastore.indexes.kinds.IvfPq
