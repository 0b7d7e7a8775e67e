import sys

from gaspyomo.cli import main

sys.exit(main())
