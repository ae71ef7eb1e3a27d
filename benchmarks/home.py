"""Importing this lets a benchmark use the helpers of the notebooks and of the tests."""

import sys
from pathlib import Path

sys.path += [str(Path(__file__).parents[1] / name) for name in ("notebooks", "tests")]
