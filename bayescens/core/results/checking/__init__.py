"""How well each working model predicts the values that are known."""
