"""The native engines: inference-only Transformers that share their caches."""
