# The values that the shipped experiments start from, each chosen on its validation split.
#
# The demo's come from these sweeps in turn, each given the last one's tuned.yaml:
#   +sweep=knn knn.k=16,64 knn.weight=0.3,0.5,0.7 knn.temperature=10,100
#   +sweep=randomize perturbation.h=1.1,1.3,1.5,2,3
#   +sweep=nucleus search.p=0.5,0.7,0.9
#   +sweep=randomize method=nucleus_knn_randomize perturbation.h=1.3,2 search.p=0.5,0.7
#   +sweep=static, then +sweep=adaptive, with perturbation.h_m=0.025,0.1 perturbation.h_s=0.025,0.2
#   +sweep=static method=nucleus_knn_static,nucleus_knn_adaptive perturbation.h_m=0.025,0.1 perturbation.h_s=0.025
# Those of ende_koran come from +sweep=paper model.precision=bfloat16, on the first 80 validation sentences.
# Those of ende_plone come from +sweep=paper model.precision=bfloat16 sweep.effort=0.5.
format: 2
systems:
- labels: {model.path: 'package:demo/small-de-en', domain.source_lang: de, domain.target_lang: en, domain.train: 'plone:train'}
  contents: {model: c6831d4f93ca2a4fd0f50703, train: 84f3a864be4c38229079e056, valid: 9ce198ae683c8e069d7f3f92}
  winners:
  - method: knn
    components: {}
    shared: true
    values: {knn.k: 16, knn.weight: 0.5, knn.temperature: 10.0}
    model: small-de-en
    corpus: demo
    sentences: 200
    tuner: grid
  - method: dbs_knn_randomize
    components: {search: dbs, perturbation: randomize}
    values: {perturbation.h: 1.3}
    model: small-de-en
    corpus: demo
    sentences: 200
    tuner: grid
  - method: nucleus
    components: {search: nucleus, knn.enabled: false}
    values: {search.p: 0.7}
    model: small-de-en
    corpus: demo
    sentences: 200
    tuner: grid
  - method: nucleus_knn
    components: {search: nucleus}
    values: {search.p: 0.7}
    model: small-de-en
    corpus: demo
    sentences: 200
    tuner: grid
  - method: nucleus_knn_randomize
    components: {search: nucleus, perturbation: randomize}
    values: {search.p: 0.7, perturbation.h: 1.3}
    model: small-de-en
    corpus: demo
    sentences: 200
    tuner: grid
  - method: dbs_knn_static
    components: {search: dbs, perturbation: static}
    values: {perturbation.h_m: 0.1, perturbation.h_s: 0.2}
    model: small-de-en
    corpus: demo
    sentences: 200
    tuner: grid
  - method: dbs_knn_adaptive
    components: {search: dbs, perturbation: adaptive}
    values: {perturbation.h_m: 0.1, perturbation.h_s: 0.025}
    model: small-de-en
    corpus: demo
    sentences: 200
    tuner: grid
  - method: nucleus_knn_static
    components: {search: nucleus, perturbation: static}
    values: {search.p: 0.7, perturbation.h_m: 0.025, perturbation.h_s: 0.025}
    model: small-de-en
    corpus: demo
    sentences: 200
    tuner: grid
  - method: nucleus_knn_adaptive
    components: {search: nucleus, perturbation: adaptive}
    values: {search.p: 0.7, perturbation.h_m: 0.1, perturbation.h_s: 0.025}
    model: small-de-en
    corpus: demo
    sentences: 200
    tuner: grid
- labels: {model.path: google-t5/t5-small, domain.source_lang: en, domain.target_lang: de, domain.train: '${data_dir}/multi-domain/koran/train'}
  contents: {model: 117fa50dd0f413ecbb4d79db, train: 869b089cf9caecf841f5d23d}
  winners:
  - method: knn
    components: {}
    shared: true
    keys: [knn.k, knn.weight, knn.temperature]
    values: {knn.k: 32, knn.weight: 0.9, knn.temperature: 0.3xauto}
    model: t5-small
    corpus: ende_koran
    sentences: 80
    tuner: race
  - method: nucleus
    components: {search: nucleus, knn.enabled: false}
    keys: [search.p]
    values: {search.p: 0.95}
    model: t5-small
    corpus: ende_koran
    sentences: 80
    tuner: race
  - method: dbs_knn_static
    components: {search: dbs, perturbation: static}
    keys: [perturbation.h_m, perturbation.h_s]
    values: {search.strength: 0.5, perturbation.h_m: 0.025, perturbation.h_s: 0.1}
    model: t5-small
    corpus: ende_koran
    sentences: 80
    tuner: race
  - method: dbs_knn_adaptive
    components: {search: dbs, perturbation: adaptive}
    keys: [perturbation.h_m, perturbation.h_s]
    values: {search.strength: 0.5, perturbation.h_m: 0.025, perturbation.h_s: 0.4}
    model: t5-small
    corpus: ende_koran
    sentences: 80
    tuner: race
  - method: dbs_knn_randomize
    components: {search: dbs, perturbation: randomize}
    keys: [perturbation.h]
    values: {search.strength: 0.5, perturbation.h: 1.5}
    model: t5-small
    corpus: ende_koran
    sentences: 80
    tuner: race
  - method: nucleus_knn
    components: {search: nucleus}
    keys: [search.p]
    values: {search.p: 0.8}
    model: t5-small
    corpus: ende_koran
    sentences: 80
    tuner: race
  - method: nucleus_knn_static
    components: {search: nucleus, perturbation: static}
    keys: [search.p, perturbation.h_m, perturbation.h_s]
    values: {search.p: 0.7, perturbation.h_m: 0.025, perturbation.h_s: 0.1}
    model: t5-small
    corpus: ende_koran
    sentences: 80
    tuner: race
  - method: nucleus_knn_adaptive
    components: {search: nucleus, perturbation: adaptive}
    keys: [search.p, perturbation.h_m, perturbation.h_s]
    values: {search.p: 0.7, perturbation.h_m: 0.05, perturbation.h_s: 0.025}
    model: t5-small
    corpus: ende_koran
    sentences: 80
    tuner: race
  - method: nucleus_knn_randomize
    components: {search: nucleus, perturbation: randomize}
    keys: [search.p, perturbation.h]
    values: {search.p: 0.7, perturbation.h: 1.5}
    model: t5-small
    corpus: ende_koran
    sentences: 80
    tuner: race
- labels: {model.path: google-t5/t5-small, domain.source_lang: en, domain.target_lang: de, domain.train: 'plone:train'}
  contents: {model: 117fa50dd0f413ecbb4d79db, train: 84f3a864be4c38229079e056}
  winners:
  - method: knn
    components: {}
    shared: true
    keys: [knn.k, knn.weight, knn.temperature]
    values: {knn.k: 128, knn.weight: 0.4, knn.temperature: auto}
    model: t5-small
    corpus: ende_plone
    sentences: 200
    tuner: race
  - method: nucleus
    components: {search: nucleus, knn.enabled: false}
    keys: [search.p]
    values: {search.p: 0.9}
    model: t5-small
    corpus: ende_plone
    sentences: 200
    tuner: race
  - method: dbs_knn_static
    components: {search: dbs, perturbation: static}
    keys: [perturbation.h_m, perturbation.h_s]
    values: {search.strength: 0.5, perturbation.h_m: 0.025, perturbation.h_s: 0.05}
    model: t5-small
    corpus: ende_plone
    sentences: 200
    tuner: race
  - method: dbs_knn_adaptive
    components: {search: dbs, perturbation: adaptive}
    keys: [perturbation.h_m, perturbation.h_s]
    values: {search.strength: 0.5, perturbation.h_m: 0.1, perturbation.h_s: 0.1}
    model: t5-small
    corpus: ende_plone
    sentences: 200
    tuner: race
  - method: dbs_knn_randomize
    components: {search: dbs, perturbation: randomize}
    keys: [perturbation.h]
    values: {search.strength: 0.5, perturbation.h: 4.0}
    model: t5-small
    corpus: ende_plone
    sentences: 200
    tuner: race
  - method: nucleus_knn
    components: {search: nucleus}
    keys: [search.p]
    values: {search.p: 0.6}
    model: t5-small
    corpus: ende_plone
    sentences: 200
    tuner: race
  - method: nucleus_knn_static
    components: {search: nucleus, perturbation: static}
    keys: [search.p, perturbation.h_m, perturbation.h_s]
    values: {search.p: 0.7, perturbation.h_m: 0.025, perturbation.h_s: 0.025}
    model: t5-small
    corpus: ende_plone
    sentences: 200
    tuner: race
  - method: nucleus_knn_adaptive
    components: {search: nucleus, perturbation: adaptive}
    keys: [search.p, perturbation.h_m, perturbation.h_s]
    values: {search.p: 0.7, perturbation.h_m: 0.025, perturbation.h_s: 0.05}
    model: t5-small
    corpus: ende_plone
    sentences: 200
    tuner: race
  - method: nucleus_knn_randomize
    components: {search: nucleus, perturbation: randomize}
    keys: [search.p, perturbation.h]
    values: {search.p: 0.5, perturbation.h: 2.5}
    model: t5-small
    corpus: ende_plone
    sentences: 200
    tuner: race
