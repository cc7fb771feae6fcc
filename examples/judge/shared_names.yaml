_target_: shared_names.SharedNames
