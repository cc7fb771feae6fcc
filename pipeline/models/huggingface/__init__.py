"""Hugging Face models: their tokenisers, prompts and language tokens, and the engine that runs each."""
