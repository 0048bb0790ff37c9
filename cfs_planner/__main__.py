"""`python -m cfs_planner` is the `cfs-planner` command."""

import sys

from cfs_planner.cli.main import main

sys.exit(main())
