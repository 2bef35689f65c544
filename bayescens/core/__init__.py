"""What both schools share: validated design, families, kernels, results and errors."""
