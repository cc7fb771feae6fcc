# Search only the keys of similar training pairs, which are computed when they are needed.
_target_: pipeline.datastore.retrieval.SubsetRetrieval
