"""The same analyses, written with other software. Nothing here imports bayescens."""
