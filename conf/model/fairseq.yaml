# Your own fairseq checkpoint: set model.path to its folder.
format: fairseq
