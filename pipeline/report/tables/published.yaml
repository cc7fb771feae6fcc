# Figures quoted from Nishida et al. (2024), "Generating Diverse Translation with Perturbed kNN-MT".
# None of them was measured by this project.
# A table with an `analysis` takes our rows from that analysis of the protocol, if it ran.
deen:
  title: De-En, mean of five domains
  domains: [deen_koran, deen_it, deen_medical, deen_law, deen_subtitles]
  keys: [dp, bleu_at_1, bleu_at_n, merged_bleu, ref_bleu, deq, pll_max, pll_min, pll_mean]
  rows:
    baseline: [31.4, 34.1, 42.6, 42.6, 30.9, -0.12, -2.26, -4.55, -3.28]
    dbs: [35.9, 33.6, 40.0, 43.8, 30.3, 0.44, -2.23, -4.63, -3.28]
    nucleus: [48.0, 33.4, 42.1, 44.6, 30.0, 1.88, -2.31, -4.42, -3.29]
    knn: [32.3, 43.2, 51.8, 53.5, 38.4, null, -2.23, -4.74, -3.32]
    dbs_knn: [42.0, 42.0, 48.6, 51.8, 36.5, 5.28, -2.18, -4.90, -3.35]
    dbs_knn_static: [55.2, 40.4, 49.0, 52.0, 33.5, 4.68, -2.02, -5.23, -3.37]
    dbs_knn_adaptive: [53.7, 41.0, 49.0, 52.1, 34.2, 5.10, -2.04, -5.21, -3.38]
    dbs_knn_randomize: [54.4, 39.5, 48.4, 51.5, 32.6, 3.81, -2.08, -5.16, -3.38]
    nucleus_knn: [51.6, 42.1, 50.4, 52.8, 37.0, 14.5, -2.37, -4.50, -3.33]
    nucleus_knn_static: [55.0, 42.7, 49.9, 52.5, 34.9, 6.47, -2.29, -4.87, -3.36]
    nucleus_knn_adaptive: [55.6, 42.6, 49.8, 52.4, 34.7, 6.32, -2.27, -4.92, -3.36]
    nucleus_knn_randomize: [59.4, 42.3, 49.2, 52.0, 33.1, 5.09, -2.24, -5.10, -3.41]
jaen:
  title: Ja-En, mean of four domains
  domains: [jaen_aspec, jaen_kftt, jaen_ted, jaen_bsd]
  keys: [dp, bleu_at_1, bleu_at_n, merged_bleu, ref_bleu, deq, pll_max, pll_min, pll_mean]
  rows:
    baseline: [38.0, 18.1, 26.0, 26.1, 16.5, 0.25, -1.75, -3.67, -2.55]
    dbs: [54.9, 17.2, 24.8, 28.2, 14.4, 3.88, -1.66, -3.92, -2.63]
    nucleus: [63.9, 17.6, 26.5, 28.9, 14.8, 6.43, -1.69, -3.72, -2.60]
    knn: [37.4, 20.9, 29.7, 31.5, 18.9, null, -1.65, -3.57, -2.43]
    dbs_knn: [60.7, 19.7, 27.9, 30.9, 15.6, 7.04, -1.44, -4.02, -2.52]
    dbs_knn_static: [66.5, 19.5, 28.3, 31.3, 14.9, 7.23, -1.36, -4.12, -2.51]
    dbs_knn_adaptive: [66.8, 19.5, 28.4, 31.3, 14.8, 7.18, -1.36, -4.11, -2.51]
    dbs_knn_randomize: [65.9, 19.2, 27.8, 30.9, 14.6, 6.61, -1.35, -4.13, -2.51]
    nucleus_knn: [66.6, 20.3, 29.0, 31.7, 16.6, 12.9, -1.60, -3.61, -2.49]
    nucleus_knn_static: [64.0, 20.5, 28.9, 31.5, 16.8, 12.9, -1.56, -3.65, -2.46]
    nucleus_knn_adaptive: [64.0, 20.6, 28.8, 31.5, 16.9, 13.2, -1.57, -3.65, -2.46]
    nucleus_knn_randomize: [74.8, 20.3, 28.7, 31.4, 14.6, 8.71, -1.50, -4.16, -2.59]
general:
  title: general domain, mean of three language pairs
  domains: [deen_wmt19, jaen_wmt22, ukcs_wmt22]
  keys: [dp, bleu_at_1, bleu_at_n, merged_bleu, ref_bleu, deq, pll_max, pll_min, pll_mean]
  rows:
    baseline: [37.5, 30.2, 41.2, 41.2, 27.6, 1.24, -1.94, -3.85, -2.77]
    dbs: [51.3, 28.9, 37.9, 43.1, 24.3, 3.97, -1.78, -4.04, -2.78]
    nucleus: [62.8, 29.2, 40.4, 44.2, 23.7, 6.16, -1.78, -3.99, -2.76]
    knn: [37.3, 30.5, 41.4, 42.6, 27.8, null, -1.92, -3.85, -2.76]
    dbs_knn: [52.6, 29.1, 38.2, 43.4, 24.2, 4.22, -1.70, -4.09, -2.76]
    dbs_knn_static: [54.8, 29.0, 38.3, 43.4, 23.8, 4.38, -1.66, -4.16, -2.75]
    dbs_knn_adaptive: [54.3, 29.0, 38.3, 43.4, 23.9, 4.34, -1.67, -4.15, -2.75]
    dbs_knn_randomize: [53.9, 29.0, 38.2, 43.4, 23.9, 4.29, -1.66, -4.14, -2.75]
    dbs_knn_uniquify: [54.9, 28.8, 37.8, 43.2, 23.5, 4.08, -1.69, -4.18, -2.78]
    dbs_knn_static_uniquify: [55.9, 28.8, 37.7, 43.1, 23.3, 4.09, -1.65, -4.24, -2.77]
    dbs_knn_adaptive_uniquify: [55.7, 28.8, 37.8, 43.2, 23.3, 4.10, -1.65, -4.22, -2.78]
    dbs_knn_randomize_uniquify: [55.8, 28.8, 37.7, 43.2, 23.3, 4.09, -1.64, -4.25, -2.78]
    nucleus_knn: [64.5, 29.1, 40.5, 44.3, 23.5, 6.22, -1.73, -4.02, -2.75]
    nucleus_knn_static: [52.4, 30.2, 38.9, 43.4, 25.8, 7.25, -1.85, -3.80, -2.73]
    nucleus_knn_adaptive: [52.8, 30.0, 38.9, 43.4, 25.5, 6.75, -1.86, -3.83, -2.74]
    nucleus_knn_randomize: [62.3, 29.8, 38.9, 43.5, 23.4, 5.64, -1.76, -4.13, -2.77]
    nucleus_knn_uniquify: [70.8, 28.0, 39.3, 44.0, 21.0, 4.88, -1.70, -4.16, -2.78]
    nucleus_knn_static_uniquify: [55.4, 29.8, 38.7, 43.3, 24.9, 6.09, -1.84, -3.88, -2.75]
    nucleus_knn_adaptive_uniquify: [55.7, 29.9, 38.7, 43.4, 24.8, 6.05, -1.84, -3.92, -2.76]
    nucleus_knn_randomize_uniquify: [67.7, 29.5, 38.4, 43.3, 21.6, 4.86, -1.75, -4.44, -2.84]
wmt21:
  analysis: overcorrection
  title: overcorrection on newstest2021
  domains: [deen_wmt21_two_references]
  keys: [madll, dp, bleu_at_1, bleu_at_1_ref2, bleu_at_n, bleu_at_n_ref2]
  rows:
    dbs: [0.695, 41.0, 29.5, 36.0, 38.2, 45.4]
    dbs_knn: [0.683, 41.1, 30.1, 36.8, 38.7, 45.8]
    dbs_knn_uniquify: [0.657, 43.6, 29.6, 36.2, 38.0, 45.5]
    dbs_knn_randomize_uniquify: [0.660, 43.9, 29.6, 36.3, 37.8, 44.7]
wmt22:
  analysis: overcorrection
  title: overcorrection on generaltest2022
  domains: [deen_wmt22_two_references]
  keys: [madll, dp, bleu_at_1, bleu_at_1_ref2, bleu_at_n, bleu_at_n_ref2]
  rows:
    dbs: [0.712, 42.2, 30.3, 34.5, 38.3, 43.1]
    dbs_knn: [0.714, 42.3, 30.6, 35.0, 38.6, 43.5]
    dbs_knn_uniquify: [0.696, 44.9, 30.5, 34.7, 38.2, 42.9]
    dbs_knn_randomize_uniquify: [0.702, 45.2, 30.5, 34.7, 38.0, 42.5]
distinct:
  title: distinct n-grams, mean of five De-En domains
  domains: [deen_koran, deen_it, deen_medical, deen_law, deen_subtitles]
  keys: [distinct_1, distinct_2, distinct_3, distinct_4]
  rows:
    baseline: [1.6, 7.8, 14.1, 18.5]
    dbs: [1.6, 8.8, 16.9, 22.2]
    dbs_knn: [1.7, 9.7, 18.6, 24.8]
    dbs_knn_randomize: [2.1, 12.4, 24.7, 33.4]
    nucleus: [2.0, 11.1, 23.1, 32.8]
    nucleus_knn: [1.9, 11.9, 25.9, 37.1]
    nucleus_knn_randomize: [2.6, 16.0, 32.2, 42.8]
larger-k:
  analysis: larger_k
  title: randomize against a larger k, De-En IT
  domains: [deen_it]
  keys: [dp, bleu_at_1, bleu_at_n]
  rows:
    dbs_knn_randomize perturbation.h=2: [57.1, 41.5, 50.8]
    dbs_knn_randomize perturbation.h=3: [62.3, 39.3, 50.0]
    dbs_knn_randomize perturbation.h=4: [65.6, 38.1, 49.3]
    dbs_knn knn.k=128: [44.2, 43.9, 51.1]
    dbs_knn knn.k=192: [44.1, 43.9, 51.3]
    dbs_knn knn.k=256: [44.2, 43.9, 51.1]
deen-beam40:
  analysis: beam40
  title: beam 40, De-En
  domains: [deen_koran, deen_it, deen_medical, deen_law, deen_subtitles]
  keys: [bleu_at_n]
  rows:
    baseline search.beam=40: [44.4]
    dbs search.beam=40: [41.6]
    nucleus search.beam=40: [43.7]
    knn search.beam=40: [53.6]
jaen-beam40:
  analysis: beam40
  title: beam 40, Ja-En
  domains: [jaen_aspec, jaen_kftt, jaen_ted, jaen_bsd]
  keys: [bleu_at_n]
  rows:
    baseline search.beam=40: [28.2]
    dbs search.beam=40: [26.9]
    nucleus search.beam=40: [28.4]
    knn search.beam=40: [31.8]
general-beam40:
  analysis: beam40
  title: beam 40, general domain
  domains: [deen_wmt19, jaen_wmt22, ukcs_wmt22]
  keys: [bleu_at_n]
  rows:
    baseline search.beam=40: [43.9]
    dbs search.beam=40: [40.2]
    nucleus search.beam=40: [43.1]
    knn search.beam=40: [44.0]
