"""The frequentist estimators: working models, estimating equations and their variances."""
