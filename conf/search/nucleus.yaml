# Independent samples from the top-p set (search.p).
name: nucleus
