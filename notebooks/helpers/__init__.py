"""What the notebooks share and the library does not need: the claims' rules, and the data sets."""
