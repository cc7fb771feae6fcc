# Transformer Big on JParaCrawl v3.0 (Morishita et al., 2022). For research use only.
# The checksums were not computed by this project. Two public downloaders of these files agree on them.
path: ${data_dir}/jparacrawl-3.0-ja-en-big
pair: ja-en
key_width: 1024
downloads:
  model:
    source: JParaCrawl v3.0
    url: https://www.kecl.ntt.co.jp/icl/lirg/jparacrawl/release/3.0/pretrained_models/ja-en/big.tar.gz
    sha256: 7517753b6feb8594d3c86ad7742dbc49203115add21e8a6c7542aa2ac0df1c6a
    folder: ${data_dir}/jparacrawl-3.0-ja-en-big
    files: [big.pretrain.pt, dict.ja.txt, dict.en.txt]
  subwords:
    source: JParaCrawl v3.0
    url: https://www.kecl.ntt.co.jp/icl/lirg/jparacrawl/release/3.0/spm_models/en-ja_spm.tar.gz
    sha256: 12ee719799022b9ef102ce828209e53876112b52b4363dc277caca682b1b1d2e
    folder: ${data_dir}/jparacrawl-3.0-ja-en-big
    files: [spm.ja.nopretok.model, spm.en.nopretok.model]
