"""`cfs-planner explain`."""

import json
from argparse import Namespace

from cfs_planner.base.errors import InputError, within
from cfs_planner.base.output import check_writable, replacing
from cfs_planner.explain import story
from cfs_planner.explain.moment import scene_text
from cfs_planner.explain.repeat import repeat
from cfs_planner.incident.file import read
from cfs_planner.sim.warm_up import compile_drive


def run(options: Namespace) -> int:
    """Tell one incident. The exit code is 0 whether or not it repeats."""
    if not options.incident.name:
        raise InputError("no incident's file was named")
    if options.scene:
        check_writable(options.scene)
        if options.scene.resolve() == options.incident.resolve():
            raise InputError("--scene names the incident itself, which would be lost")
    incident = read(options.incident)
    compile_drive()
    with within(options.incident):
        repetition = repeat(incident)
        print(json.dumps(story.summary(incident, repetition)) if options.json else story.text(incident, repetition))
        scene = options.scene and scene_text(repetition.moment)
    if scene:
        with replacing(options.scene) as temporary:
            temporary.write_text(scene)
    if options.plot:
        from cfs_planner.explain.picture import draw_incident

        draw_incident(incident, repetition.moment, options.plot)
    return 0
