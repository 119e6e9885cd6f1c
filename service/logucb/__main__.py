"""Run the command line as `python -m logucb`."""

import sys

from logucb.cli import main

if __name__ == "__main__":
    sys.exit(main())
