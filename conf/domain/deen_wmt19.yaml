# WMT19 news, tested on newstest2019.
name: deen_wmt19
source_lang: de
target_lang: en
as_published: true
train: ${data_dir}/wmt19-de-en/train
valid: sacrebleu:wmt18
test: sacrebleu:wmt19
max_train_ratio: 1.5
normalize_punctuation: true
expected_keys: 916_000_000
downloads:
  corpus:
    source: the parallel data at https://www.statmt.org/wmt19/translation-task.html, joined into one pair of files
    folder: ${data_dir}/wmt19-de-en
    files:
      - train.de
      - train.en
