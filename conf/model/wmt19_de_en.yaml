# Ng et al. (2019), the single model that the kNN-MT literature uses. The hub's facebook/wmt19-de-en differs.
path: ${data_dir}/wmt19.de-en.ffn8192
pair: de-en
limit_vocabulary: true
key_width: 1024
downloads:
  model:
    source: fairseq's WMT19 release
    url: https://dl.fbaipublicfiles.com/fairseq/models/wmt19.de-en.ffn8192.tar.gz
    folder: ${data_dir}/wmt19.de-en.ffn8192
    files: [wmt19.de-en.ffn8192.pt, dict.de.txt, dict.en.txt, ende30k.fastbpe.code]
