"""Working models of a yes/no event."""
