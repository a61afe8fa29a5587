import sys

from nlmpi.cli.main import main

sys.exit(main())
