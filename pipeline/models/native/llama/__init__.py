"""The native engine for language models of the Llama family."""
