# The Asian Scientific Paper Excerpt Corpus (Nakazawa et al., 2016): the best 2M training pairs.
name: jaen_aspec
source_lang: ja
target_lang: en
as_published: true
train:
  - ${data_dir}/ASPEC-JE/train/train-1.txt
  - ${data_dir}/ASPEC-JE/train/train-2.txt
valid: ${data_dir}/ASPEC-JE/dev/dev.txt
test: ${data_dir}/ASPEC-JE/test/test.txt
format: aspec
expected_keys: 68_300_000
downloads:
  corpus:
    source: https://jipsti.jst.go.jp/aspec/ (needs a licence)
    folder: ${data_dir}/ASPEC-JE
    files:
      - train/train-1.txt
      - train/train-2.txt
      - dev/dev.txt
      - test/test.txt
