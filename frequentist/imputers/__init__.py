"""Models of the missing values, to average over or to draw from."""
