"""The benchmark's entry point. `make bench-tools` writes bench/compare, which runs this."""

import sys

from runner.cli import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
