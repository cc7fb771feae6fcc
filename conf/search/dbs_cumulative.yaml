# Diverse beam search as in later fairseq: the penalty accumulates over steps.
name: dbs_cumulative
