# The paper's main tables. MADLL needs two references.
pll: true
madll: true
comet: false
bertscore: false
