# The demo's settings, chosen on its validation split by these sweeps in turn, each given the last one's tuned.yaml:
#   +sweep=knn knn.k=16,64 knn.weight=0.3,0.5,0.7 knn.temperature=10,100
#   +sweep=randomize perturbation.h=1.1,1.3,1.5,2,3
#   +sweep=nucleus search.p=0.5,0.7,0.9
#   +sweep=randomize method=nucleus_knn_randomize perturbation.h=1.3,2 search.p=0.5,0.7
#   +sweep=static, then +sweep=adaptive, with perturbation.h_m=0.025,0.1 perturbation.h_s=0.025,0.2
#   +sweep=static method=nucleus_knn_static,nucleus_knn_adaptive perturbation.h_m=0.025,0.1 perturbation.h_s=0.025
format: 2
systems:
- labels: {model.path: 'package:demo/small-de-en', domain.source_lang: de, domain.target_lang: en, domain.train: 'plone:train'}
  winners:
  - method: knn
    components: {}
    shared: true
    values: {knn.k: 16, knn.weight: 0.5, knn.temperature: 10.0}
    model: small-de-en
    corpus: demo
    sentences: 100
    tuner: grid
  - method: dbs_knn_randomize
    components: {search: dbs, perturbation: randomize}
    values: {perturbation.h: 1.3}
    model: small-de-en
    corpus: demo
    sentences: 100
    tuner: grid
  - method: nucleus
    components: {search: nucleus, knn.enabled: false}
    values: {search.p: 0.7}
    model: small-de-en
    corpus: demo
    sentences: 100
    tuner: grid
  - method: nucleus_knn
    components: {search: nucleus}
    values: {search.p: 0.7}
    model: small-de-en
    corpus: demo
    sentences: 100
    tuner: grid
  - method: nucleus_knn_randomize
    components: {search: nucleus, perturbation: randomize}
    values: {search.p: 0.7, perturbation.h: 1.3}
    model: small-de-en
    corpus: demo
    sentences: 100
    tuner: grid
  - method: dbs_knn_static
    components: {search: dbs, perturbation: static}
    values: {perturbation.h_m: 0.1, perturbation.h_s: 0.2}
    model: small-de-en
    corpus: demo
    sentences: 100
    tuner: grid
  - method: dbs_knn_adaptive
    components: {search: dbs, perturbation: adaptive}
    values: {perturbation.h_m: 0.1, perturbation.h_s: 0.025}
    model: small-de-en
    corpus: demo
    sentences: 100
    tuner: grid
  - method: nucleus_knn_static
    components: {search: nucleus, perturbation: static}
    values: {search.p: 0.7, perturbation.h_m: 0.025, perturbation.h_s: 0.025}
    model: small-de-en
    corpus: demo
    sentences: 100
    tuner: grid
  - method: nucleus_knn_adaptive
    components: {search: nucleus, perturbation: adaptive}
    values: {search.p: 0.7, perturbation.h_m: 0.1, perturbation.h_s: 0.025}
    model: small-de-en
    corpus: demo
    sentences: 100
    tuner: grid
