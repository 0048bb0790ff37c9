"""The node `cfs_simulator`: the robots of a scene, to try the planner on."""

import time
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PointStamped, PolygonStamped
from rcl_interfaces.msg import ParameterDescriptor
from rosgraph_msgs.msg import Clock as ClockMessage
from visualization_msgs.msg import MarkerArray

from cfs_planner.base.arrays import Pose
from cfs_planner.base.errors import InputError, unknown
from cfs_planner.ros.convert import header
from cfs_planner.ros.loop import PeriodicNode
from cfs_planner.ros.outputs.status import report
from cfs_planner.ros.parameters import overrides_of
from cfs_planner.ros.simulation.errands import Errands
from cfs_planner.ros.simulation.scenery import Scenery
from cfs_planner.ros.simulation.simulated_robot import ODOM, SimulatedRobot
from cfs_planner.setup.settings import defaults, robot_from
from cfs_planner.sim.fleet import Company
from cfs_planner.sim.scene import load_scene
from cfs_planner.sim.simulator import Simulator

_LONGEST_STEP = 0.25  # s, so that a process that was held up does not drive on blindly


class SimulatorNode(PeriodicNode):
    """With a lidar in the scene it publishes `scan`, and otherwise the shapes. With `use_sim_time` it is the clock."""

    period = 0.025
    """Obstacles and scans go out in every second one."""

    def __init__(self, **options: Any) -> None:
        super().__init__("cfs_simulator", **options)
        scene = load_scene(self._declared("scene", "playground", "A scene file, or the name of a bundled example"))
        shapes_as = self._declared("shapes_as", "markers", "Publish shapes as markers or as polygons")
        if shapes_as not in ("markers", "polygons"):
            raise unknown("shapes_as", shapes_as, ("markers", "polygons"))
        stamped = self._declared("enable_stamped_cmd_vel", defaults()["enable_stamped_cmd_vel"], "Expect TwistStamped")
        if robot := {name: value for name, value in overrides_of(self).items() if name.startswith("robot.")}:
            scene = replace(scene, robot=robot_from(robot))
        simulators = [Simulator(member) for member in scene.members()]
        for simulator in simulators:
            if scene.robots and simulator.scene.lidar is None:
                raise InputError(f"{simulator.scene.name} needs a lidar, to see the other robots by")
            if simulator.scene.lidar is not None:
                simulator.scan(simulator.scene.lidar)  # compiles before time starts
            simulator.advance(1e-9)
        self._simulator, self._company, self._scenery = simulators[0], Company(simulators), Scenery(simulators[0])
        self._robots = [
            SimulatedRobot(self, each, f"{each.scene.name}/" * bool(scene.robots), stamped, self._begin)
            for each in simulators
        ]
        self._errands = Errands(self, simulators) if scene.robots else None
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._clock_out = self.get_parameter("use_sim_time").value and self.create_publisher(ClockMessage, "/clock", 10)
        self._polygons: Any = None
        if shapes_as == "polygons" and not scene.lidar:
            self._polygons = self.create_publisher(PolygonStamped, "obstacle_polygon", 1000)
        self._markers = self._world = self.create_publisher(MarkerArray, "~/world", 10)
        if not (scene.lidar or self._polygons):
            self._markers = self.create_publisher(MarkerArray, "obstacles", 10)
        self.create_subscription(PointStamped, "clicked_point", self._on_click, 10)
        self._ticks, self._ticked_at = 0, time.monotonic()
        self._contact_at: Pose | None = None
        # Tracks are a script, which would be over before anyone has clicked a goal.
        self._elapsed, self._begun = 0.0, all(obstacle.track is None for obstacle in scene.obstacles)

    def _declared(self, name: str, default: Any, description: str) -> Any:
        return self.declare_parameter(name, default, ParameterDescriptor(description=description, read_only=True)).value

    def _on_click(self, click: PointStamped) -> None:
        try:
            if click.header.frame_id.lstrip("/") != ODOM:
                raise InputError(f"its frame is '{click.header.frame_id}'; set RViz's Fixed Frame to {ODOM}")
            self._scenery.toggle(click.point.x, click.point.y)
            for robot in self._robots[1:]:
                robot.simulator.rearrange(self._simulator.scene.obstacles)
        except InputError as error:
            self.get_logger().warning(f"No obstacle is dropped at the clicked point: {error}")
        self._ticks = 0  # so that what is fixed goes out at once

    def _catch_up(self) -> None:
        then, self._ticked_at = self._ticked_at, time.monotonic()
        step = min(self._ticked_at - then, _LONGEST_STEP)
        self._elapsed += step
        for robot in self._robots if self._begun else ():
            robot.simulator.advance(step)
        self._company.place()

    def _begin(self) -> None:
        self._catch_up()
        self._begun = True

    def tick(self) -> None:
        """Move the robot, and publish."""
        self._catch_up()
        simulator = min((robot.simulator for robot in self._robots), key=lambda each: each.clearance)
        now = 1.0 + self._elapsed if self._clock_out else self.get_clock().now().nanoseconds * 1e-9
        if self._clock_out:
            self._clock_out.publish(ClockMessage(clock=header(now, "").stamp))
        for robot in self._robots:
            robot.publish(now, with_scan=self._ticks % 2 == 0)
        if self._ticks % 2 == 0:
            self._publish_shapes(now, with_fixed=self._ticks % 10 == 0)
        if self._ticks % 10 == 0:
            level = DiagnosticStatus.ERROR if simulator.contact else DiagnosticStatus.OK
            values = {name: f"{getattr(simulator, name):.3f}" for name in ("time", "clearance")}
            values["contact"] = simulator.contact
            self._diagnostics.publish(report(self, level, "contact" if simulator.contact else "no contact", values))
        if simulator.contact and self._contact_at is None:
            self._contact_at = simulator.pose
            self.get_logger().error(f"Contact: {simulator.contact}")
        self._ticks += 1

    def _publish_shapes(self, now: float, with_fixed: bool) -> None:
        """What moves is sent each time, and what is fixed less often."""
        stamp = header(now, ODOM)
        for polygon in self._scenery.polygons(stamp, with_fixed) if self._polygons else ():
            self._polygons.publish(polygon)
        if self._markers.get_subscription_count() and (markers := self._scenery.markers(stamp, with_fixed)):
            self._markers.publish(MarkerArray(markers=markers))
        if with_fixed and self._world.get_subscription_count():
            self._world.publish(MarkerArray(markers=self._scenery.notes(stamp, self._contact_at)))
