"""The arguments of `cfs-planner`, and its exit codes: 0 for success, 1 for no plan or no arrival, 2 for bad input."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from cfs_planner import __version__
from cfs_planner.base.errors import InputError
from cfs_planner.sim.examples import example_names

_STILLS = (".png", ".svg", ".pdf", ".jpg")
_PICTURES = (*_STILLS, ".gif")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one subcommand."""
    options = _parser().parse_args(arguments)
    try:
        from cfs_planner.base.process import prepare

        prepare()
        if getattr(options, "plot", None):
            from cfs_planner.base.output import check_writable

            check_writable(options.plot)
        code = import_module(f"cfs_planner.cli.{options.command}").run(options)
        sys.stdout.flush()
        return code
    except InputError as error:
        print(f"cfs-planner: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        if isinstance(error, BrokenPipeError):  # the reader, such as `head`, has had enough
            return 141
        print(f"cfs-planner: error: {error.filename or 'the output'}: {error.strerror or error}", file=sys.stderr)
        return 2


def _picture(text: str, endings: Sequence[str] = _PICTURES) -> Path:
    if Path(text).suffix.lower() not in endings:
        raise argparse.ArgumentTypeError(f"'{text}' must end in one of {', '.join(endings)}")
    return Path(text)


def _parser() -> argparse.ArgumentParser:
    scene = f"a scene file, or a bundled example: {', '.join(example_names())}"
    parser = argparse.ArgumentParser(
        prog="cfs-planner",
        description="Plan and drive among obstacles with the Convex Feasible Set algorithm.",
        epilog="Exit code: 0 on success, 1 for no plan or no arrival, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    plan = commands.add_parser("plan", help="plan a trajectory for a point from start to goal")
    plan.add_argument("scene", help=scene)
    plan.add_argument("--points", type=int, metavar="N", help="waypoints, instead of the scene's trajectory.points")
    plan.add_argument(
        "--solver", default="active_set", metavar="NAME", help="active_set (the default), osqp or clarabel"
    )

    drive = commands.add_parser("drive", help="drive a simulated robot through scenes")
    drive.add_argument("scenes", nargs="+", metavar="scene", help=scene)
    drive.add_argument("--ignore-path", action="store_true", help="find a route, although the scene gives a path")
    drive.add_argument("--incident", type=Path, metavar="FILE", help="save the last minute, for `explain`")
    drive.add_argument("--delay", type=float, metavar="S", help="delay each command; the controller is not told")
    drive.add_argument("--noise", type=float, metavar="M", help="standard deviation of the lidar's ranges")
    drive.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set a key of the scene's simulation or lidar, such as lag=0.3, held=[2,5] or no_return=0; repeatable",
    )

    demo = commands.add_parser("demo", help="run the planner node and a simulated robot over DDS (needs rclpy)")
    demo.add_argument("scene", nargs="?", default="demo", help=scene)

    for command in (plan, drive, demo):
        command.add_argument("--plot", type=_picture, metavar="FILE", help="save a picture; a .gif is animated")
    for command in (plan, drive):
        command.add_argument("--json", action="store_true", help="print one line of JSON for each scene")

    replay = commands.add_parser("replay", help="show what the planner would have done on a recorded robot")
    replay.add_argument("bag", type=Path, help="the folder of a ROS 2 bag, or a .db3, .mcap or ROS 1 .bag file")
    replay.add_argument("--params", metavar="FILE", help="the planner's parameter file (default: a small round robot)")

    explain = commands.add_parser("explain", help="say why the robot stopped, from an incident that it has saved")
    explain.add_argument("incident", type=Path, help="its .mcap file")
    explain.add_argument("--scene", type=Path, metavar="FILE", help="write a scene file of the moment")
    for command in (replay, explain):
        command.add_argument("--plot", type=lambda text: _picture(text, _STILLS), metavar="FILE", help="save a picture")
        command.add_argument("--json", action="store_true", help="print one line of JSON")

    compiling = commands.add_parser("compile", help="compile now, so that the first start need not")
    compiling.add_argument(
        "--portable", action="store_true", help="for an image: keep it in the installation, for any user and processor"
    )

    setup = commands.add_parser("setup", help="print a parameter file for a robot, from Nav2's file or a recording")
    setup.add_argument(
        "--nav2", type=Path, action="append", metavar="FILE", help="a Nav2 parameter file; give it again for an overlay"
    )
    setup.add_argument("--bag", type=Path, help="a recording: topics, delay, and the speeds and accelerations shown")
    setup.add_argument("--controller", metavar="NAME", help="which of Nav2's controller_plugins (default: the first)")
    setup.add_argument("--namespace", default="", metavar="NAME", help="which robot, if Nav2's file has several")

    generate = commands.add_parser("generate", help="write cluttered worlds as scene files")
    generate.add_argument("folder", type=Path, help="where to write them")
    generate.add_argument("--count", type=int, default=10, metavar="N", help="how many (default 10)")
    generate.add_argument("--seed", type=int, default=0, metavar="N", help="seed of the first (default 0)")
    generate.add_argument("--kind", default="pillars", help="pillars (the default), polygons or walls")
    generate.add_argument("--varied", action="store_true", help="vary the robot and its senses too")
    generate.add_argument("--faulty", action="store_true", help="give the base, odometry and lidar faults")
    return parser
