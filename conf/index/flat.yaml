# Exact search over the raw keys.
_target_: pipeline.datastore.indexes.kinds.Flat
