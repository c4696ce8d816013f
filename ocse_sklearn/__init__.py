"""Who drives whom in a multivariate time series."""
