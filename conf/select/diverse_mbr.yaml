# Diverse minimum Bayes risk: the set that agrees most with the samples, and least within itself.
_target_: pipeline.selection.selectors.DiverseMbr
enabled: true
