# Exact below 160k keys, IVFPQ above.
_target_: pipeline.datastore.indexes.kinds.Auto
