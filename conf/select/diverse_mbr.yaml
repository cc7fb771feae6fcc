# Diverse minimum Bayes risk: the set that agrees most with the samples, and least within itself.
_target_: pipeline.selection.diverse_mbr.DiverseMbr
enabled: true
beam: 0
diversity: 0.5
