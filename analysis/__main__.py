import sys

from analysis.command.cli import main

if __name__ == "__main__":
    sys.exit(main())
