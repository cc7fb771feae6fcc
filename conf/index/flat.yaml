# Exact search over the raw keys.
name: flat
