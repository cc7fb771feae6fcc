# Independent samples from the likeliest tokens (search.k).
name: topk
