# The paper's model was not released. Train your own, or set model.path.
path: ${data_dir}/wmt22-uk-cs-model
pair: uk-cs
key_width: 1024
downloads:
  model:
    source: your own training on WMT22 data, with recipes/train_base_model.py --size big
    folder: ${data_dir}/wmt22-uk-cs-model
    files: [model.pt, dict.uk.txt, dict.cs.txt, spm.model]
