"""Reading data files as people save them."""

from bayescens.core.reading.bounds import parse_bound

__all__ = ["parse_bound"]
