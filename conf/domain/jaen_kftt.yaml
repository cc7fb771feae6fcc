# The Kyoto Free Translation Task (Neubig, 2011). CC BY-SA 3.0.
name: jaen_kftt
source_lang: ja
target_lang: en
as_published: true
train: ${data_dir}/kftt/orig/kyoto-train
valid: ${data_dir}/kftt/orig/kyoto-dev
test: ${data_dir}/kftt/orig/kyoto-test
expected_keys: 15_200_000
downloads:
  corpus:
    source: KFTT
    url: https://www.phontron.com/kftt/download/kftt-data-1.0.tar.gz
    folder: ${data_dir}/kftt
    files:
      - orig/kyoto-train.ja
      - orig/kyoto-train.en
      - orig/kyoto-dev.ja
      - orig/kyoto-dev.en
      - orig/kyoto-test.ja
      - orig/kyoto-test.en
