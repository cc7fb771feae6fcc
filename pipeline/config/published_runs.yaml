# Runs that other projects have published, by our domain's name, for +sweep=verify. No figure was measured by this one.
# A tolerance is in BLEU. It is our allowance for other tokenisers, rounding and a differently trained index.

deen_it: &knn_box
  # NJUNLP/knn-box: knnbox/tutorials/markdowns/benchmark.md, and inference.sh in knnbox-scripts/vanilla-knn-mt and
  # knnbox-scripts/base-nmt.
  source: kNN-BOX (NJUNLP/knn-box)
  inputs: {model.path: wmt19.de-en.ffn8192, domain.train: multi-domain/it/train, domain.test: multi-domain/it/test}
  sentences: 2000
  keys: 3_602_862
  bleu: {baseline: 38.35, knn: 45.88}
  tolerance: {baseline: 0.5, knn: 1.0}
  settings:
    <<: &knn_box_settings
      search.beam: 4
      search.length_penalty: 0.6
      search.max_len_a: 1.2
      search.max_len_b: 10
      # Its datastores are larger than the paper's, so we take it that no pair was left out for its length.
      domain.max_train_ratio: null
      domain.max_train_tokens: 1000
    knn.k: 8
    knn.weight: 0.7
    knn.temperature: 10

deen_medical:
  <<: *knn_box
  inputs: {model.path: wmt19.de-en.ffn8192, domain.train: multi-domain/medical/train, domain.test: multi-domain/medical/test}
  keys: 6_903_141
  bleu: {baseline: 40.06, knn: 54.13}
  settings: {<<: *knn_box_settings, knn.k: 4, knn.weight: 0.8, knn.temperature: 10}

deen_koran:
  <<: *knn_box
  inputs: {model.path: wmt19.de-en.ffn8192, domain.train: multi-domain/koran/train, domain.test: multi-domain/koran/test}
  keys: 524_374
  bleu: {baseline: 16.26, knn: 20.51}
  settings: {<<: *knn_box_settings, knn.k: 16, knn.weight: 0.8, knn.temperature: 100}

deen_law:
  <<: *knn_box
  inputs: {model.path: wmt19.de-en.ffn8192, domain.train: multi-domain/law/train, domain.test: multi-domain/law/test}
  keys: 19_061_382
  bleu: {baseline: 45.48, knn: 61.09}
  settings: {<<: *knn_box_settings, knn.k: 4, knn.weight: 0.8, knn.temperature: 10}

enro_wmt16:
  # neulab/knn-transformers: README.md, "Results - Translation". Its command gives no beam size, so it is greedy.
  source: knn-transformers (neulab/knn-transformers)
  inputs: {model.path: t5-small, domain.test: 'sacrebleu:wmt16/dev'}
  sentences: 1999
  bleu: {baseline: 26.15}
  tolerance: {baseline: 0.5}
  settings: {search.beam: 1}
