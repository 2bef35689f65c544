"""What a method will fit: its options, route, submodels, tilts and priors."""
