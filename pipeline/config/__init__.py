"""The whole config: its schema, the one resolver, and migrations of stored settings."""
