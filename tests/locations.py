"""Where the tests find the repository and the installed command."""

import sys
from pathlib import Path

TESTS = Path(__file__).parent
ROOT = TESTS.parent
EXAMPLES = ROOT / "docs" / "examples"
COMMAND = str(Path(sys.executable).with_name("fairbeam"))
