"""`cfs-planner replay`."""

import json
import sys
from argparse import Namespace
from contextlib import ExitStack

from cfs_planner.base.errors import InputError, within
from cfs_planner.cli.progress import Progress
from cfs_planner.replay import report
from cfs_planner.replay.bag import Bag
from cfs_planner.replay.shadow import Shadow
from cfs_planner.replay.survey import survey
from cfs_planner.ros.launching import planner_parameters
from cfs_planner.setup.settings import defaults, foreign_names, settings_from


def run(options: Namespace) -> int:
    """Replay one bag."""
    parameters = None
    if options.params is not None:
        parameters = planner_parameters(options.params)
        with within(options.params):
            for name in foreign_names(parameters):
                print(f"The parameter '{name}' is not one of the planner's, and is ignored", file=sys.stderr)
            settings_from(defaults() | parameters)
    with ExitStack() as stack, within(options.bag):
        bag = Bag(options.bag, stack)
        stack.callback(Progress.end)
        shadow = Shadow(survey(bag, parameters, Progress("Reading the odometry")))
        shadow.run(bag, Progress("Replaying"))
        if not shadow.whole.cycles:
            raise InputError("it has no odometry after the first scan or cloud")
    print(json.dumps(report.summary(bag, shadow)) if options.json else report.text(bag, shadow, parameters is None))
    if options.plot:
        from cfs_planner.replay.picture import draw_replay

        draw_replay(shadow, options.plot, options.bag.name)
    return 0
