"""The papers' simulation studies again, with the posteriors added. See ``make reproduce``."""
