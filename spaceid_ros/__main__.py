"""`python -m spaceid_ros` is the `spaceid` command."""

import sys

from spaceid_ros.cli.main import main

sys.exit(main())
