"""The report's figures: what each shows, how rows become curves, and how they are drawn."""
