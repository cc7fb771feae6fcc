# Koehn and Knowles (2017), as split again by Aharoni and Goldberg (2020).
name: deen_koran
source_lang: de
target_lang: en
as_published: true
train: ${data_dir}/multi-domain/koran/train
valid: ${data_dir}/multi-domain/koran/dev
test: ${data_dir}/multi-domain/koran/test
max_train_ratio: 1.5
normalize_punctuation: true
expected_keys: 450_000
downloads:
  corpus:
    source: the multi-domain De-En corpus
    url: https://drive.usercontent.google.com/download?id=1yvB-pvlojtT2UpOX1JvwtD6rw9joQ49A&export=download&confirm=t
    folder: ${data_dir}/multi-domain
    keep_as: multi-domain.zip # it holds all five domains
    files:
      - koran/train.de
      - koran/train.en
      - koran/dev.de
      - koran/dev.en
      - koran/test.de
      - koran/test.en
