# WMT22 general task, tested on generaltest2022.
name: jaen_wmt22
source_lang: ja
target_lang: en
as_published: true
train: ${data_dir}/wmt22-ja-en/train
valid: sacrebleu:wmt21
test: sacrebleu:wmt22
expected_keys: 874_000_000
downloads:
  corpus:
    source: the parallel data at https://www.statmt.org/wmt22/translation-task.html, joined into one pair of files
    folder: ${data_dir}/wmt22-ja-en
    files:
      - train.ja
      - train.en
