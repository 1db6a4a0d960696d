import sys

from stancheck.cli import main

sys.exit(main())
