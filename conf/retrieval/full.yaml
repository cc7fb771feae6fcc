# Search all keys, through an index that is built first.
_target_: pipeline.datastore.retrieval.Retrieval
