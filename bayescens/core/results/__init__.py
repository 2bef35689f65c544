"""The fit, its predictions and contrasts, and its storage."""
