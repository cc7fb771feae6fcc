# TED talks from WIT3 (Cettolo et al., 2012). CC BY-NC-ND. The paper names no test year; this is the project's choice.
name: jaen_ted
source_lang: ja
target_lang: en
as_published: true
train: ${data_dir}/ted/ja-en/train.tags.ja-en
valid:
  - ${data_dir}/ted/ja-en/IWSLT17.TED.dev2010.ja-en.ja.xml
  - ${data_dir}/ted/ja-en/IWSLT17.TED.dev2010.ja-en.en.xml
test:
  - ${data_dir}/ted/ja-en/IWSLT17.TED.tst2014.ja-en.ja.xml
  - ${data_dir}/ted/ja-en/IWSLT17.TED.tst2014.ja-en.en.xml
format: iwslt
expected_keys: 5_240_000
downloads:
  corpus:
    source: texts/ja/en/ja-en.tgz in the 2017-01-trnted archive at https://wit3.fbk.eu/
    folder: ${data_dir}/ted/ja-en
    files:
      - train.tags.ja-en.ja
      - train.tags.ja-en.en
      - IWSLT17.TED.dev2010.ja-en.ja.xml
      - IWSLT17.TED.dev2010.ja-en.en.xml
      - IWSLT17.TED.tst2014.ja-en.ja.xml
      - IWSLT17.TED.tst2014.ja-en.en.xml
