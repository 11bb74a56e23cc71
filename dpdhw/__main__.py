"""`python -m dpdhw`."""

import sys

from dpdhw.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
