# Transformer Big on JParaCrawl v3.0 (Morishita et al., 2022). For research use only.
path: ${data_dir}/jparacrawl-3.0-ja-en-big
pair: ja-en
key_width: 1024
downloads:
  model:
    source: JParaCrawl v3.0
    url: https://www.kecl.ntt.co.jp/icl/lirg/jparacrawl/release/3.0/pretrained_models/ja-en/big.tar.gz
    folder: ${data_dir}/jparacrawl-3.0-ja-en-big
    files: [big.pretrain.pt, dict.ja.txt, dict.en.txt]
  subwords:
    source: JParaCrawl v3.0
    url: https://www.kecl.ntt.co.jp/icl/lirg/jparacrawl/release/3.0/spm_models/en-ja_spm.tar.gz
    folder: ${data_dir}/jparacrawl-3.0-ja-en-big
    files: [spm.ja.nopretok.model, spm.en.nopretok.model]
