"""What is built from several fits: comparisons, sensitivity analyses and reports."""
