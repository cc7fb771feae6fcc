"""The report's figures: what a plot holds, the kinds of plot, and how they are drawn."""
