# The paper's model was not released. Train your own, or set model.path.
path: ${data_dir}/wmt22-ja-en-model
pair: ja-en
key_width: 1024
downloads:
  model:
    source: your own training on WMT22 data, with recipes/train_base_model.py --size big
    folder: ${data_dir}/wmt22-ja-en-model
    files: [model.pt, dict.ja.txt, dict.en.txt, spm.model]
