"""Speed as ratios against the stack that the paper used."""
