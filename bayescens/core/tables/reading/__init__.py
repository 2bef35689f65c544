"""Reading data files as people save them."""

from bayescens.core.tables.reading.bounds import parse_bound
from bayescens.core.tables.reading.files import read_file, read_table

__all__ = ["parse_bound", "read_file", "read_table"]
