# WMT16's validation set, newsdev2016, as a test set. It has no training pairs.
name: enro_wmt16
source_lang: en
target_lang: ro
as_published: true
test: sacrebleu:wmt16/dev
