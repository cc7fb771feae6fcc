"""Translation models: checkpoint loaders, tokenisers and the Transformer."""
