"""Fine-tuning a Hugging Face model, for recipes/finetune.py."""
