# The Business Scene Dialogue corpus (Rikters et al., 2019). CC BY-NC-SA.
name: jaen_bsd
source_lang: ja
target_lang: en
as_published: true
train: ${data_dir}/bsd/train.json
valid: ${data_dir}/bsd/dev.json
test: ${data_dir}/bsd/test.json
expected_keys: 256_000
downloads:
  train:
    source: BSD
    url: https://raw.githubusercontent.com/tsuruoka-lab/BSD/master/train.json
    folder: ${data_dir}/bsd
    files:
      - train.json
  dev:
    source: BSD
    url: https://raw.githubusercontent.com/tsuruoka-lab/BSD/master/dev.json
    folder: ${data_dir}/bsd
    files:
      - dev.json
  test:
    source: BSD
    url: https://raw.githubusercontent.com/tsuruoka-lab/BSD/master/test.json
    folder: ${data_dir}/bsd
    files:
      - test.json
