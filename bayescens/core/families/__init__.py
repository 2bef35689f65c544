"""The families' records, beside their kernels."""
