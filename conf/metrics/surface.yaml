# No neural model.
pll: false
madll: false
comet: false
bertscore: false
