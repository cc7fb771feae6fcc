"""A datastore that changes: the log of changes, and the overlay that applies it."""
