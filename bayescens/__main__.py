"""``python -m bayescens``."""

import sys

from bayescens.cli import main

sys.exit(main())
