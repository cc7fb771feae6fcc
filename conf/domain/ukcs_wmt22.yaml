# WMT22 general task, tested on generaltest2022.
name: ukcs_wmt22
source_lang: uk
target_lang: cs
as_published: true
train: ${data_dir}/wmt22-uk-cs/train
valid: ${data_dir}/wmt22-uk-cs/valid
test: sacrebleu:wmt22
expected_keys: 192_000_000
downloads:
  corpus:
    source: the parallel data at https://www.statmt.org/wmt22/translation-task.html, joined into one pair of files
    folder: ${data_dir}/wmt22-uk-cs
    files:
      - train.uk
      - train.cs
  valid:
    source: pairs that you hold out, as sacrebleu has no earlier Uk-Cs set
    folder: ${data_dir}/wmt22-uk-cs
    files:
      - valid.uk
      - valid.cs
