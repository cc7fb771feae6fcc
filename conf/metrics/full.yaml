# Needs the comet and bertscore extras.
pll: true
madll: true
comet: true
bertscore: true
