"""`cfs-planner generate`."""

from argparse import Namespace

import yaml

from cfs_planner.base.errors import InputError
from cfs_planner.base.output import replacing
from cfs_planner.sim.generate import cluttered_world


def run(options: Namespace) -> int:
    """Write one scene file for each seed."""
    if options.seed < 0 or options.count < 1:
        raise InputError("--seed cannot be negative, and --count must be at least 1")
    for seed in range(options.seed, options.seed + options.count):
        scene = cluttered_world(seed, options.kind, varied=options.varied, faulty=options.faulty)
        path = options.folder / f"{options.kind}{'_varied' * options.varied}{'_faulty' * options.faulty}_{seed:03}.yaml"
        text = yaml.safe_dump(scene, sort_keys=False, default_flow_style=None, width=120)
        if path.is_file() and path.read_bytes() != text.encode():
            raise InputError(f"{path}: it exists and differs from what would be written; move it or use another folder")
        with replacing(path) as temporary:
            temporary.write_text(text)
        print(path)
    return 0
