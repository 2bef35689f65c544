"""The far end of `timing.isolated`. It imports little, since its start-up may be timed."""

import json
import re
import resource
import sys
from pathlib import Path
from pkgutil import resolve_name


def peak_gigabytes() -> float:
    """Return the most memory that this process has held."""
    if sys.platform == "linux":
        # Here getrusage would report the parent's peak, if that was higher.
        kibibytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        return int(kibibytes) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


if __name__ == "__main__":
    result = resolve_name(sys.argv[1])(**json.loads(sys.argv[2]))
    print("\n" + json.dumps(result | {"gigabytes": peak_gigabytes()}))
