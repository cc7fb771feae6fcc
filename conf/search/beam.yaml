# fairseq's beam search.
name: beam
