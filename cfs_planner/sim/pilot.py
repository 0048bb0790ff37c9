"""One controller at the wheel of one simulated robot."""

from cfs_planner.base.jit import working_time
from cfs_planner.control.command import Command
from cfs_planner.control.controller import Controller
from cfs_planner.robot.limits import REST
from cfs_planner.sim.scene import Scene
from cfs_planner.sim.simulator import Simulator


class Pilot:
    """`states` has a row for each period, and `cycles` the seconds that the controller took for each command."""

    def __init__(self, scene: Scene, ignore_path: bool = False) -> None:
        self.scene, self.simulator = scene, Simulator(scene)
        self.controller = controller = Controller(self.simulator.robot, scene)
        if scene.path is None or ignore_path:
            controller.set_goal(scene.goal)
        else:
            controller.set_path(scene.path, scene.goal)
        if scene.map is not None:
            controller.world.see_grid(scene.map)
        for index, obstacle in enumerate(scene.obstacles if scene.lidar is None else ()):
            if not obstacle.moves:
                controller.world.see(index, obstacle, 0.0)
        # The controller gets shapes and poses alone, and has to work out velocities for itself.
        self._shapes = {index: obstacle.at_rest() for index, obstacle in enumerate(scene.obstacles) if obstacle.moves}
        self._sighted: set[int] = set()
        self.states, self.command = [self.simulator.state], Command(REST, "idle")
        self.cycles: list[float] = []

    @property
    def rests(self) -> bool:
        """Whether its task is over, and it has come to rest."""
        return not self.controller.active and max(map(abs, self.simulator.velocity)) < 1e-3

    def step(self) -> Command:
        """Let the controller look and decide. `command` keeps the last one of a task."""
        simulator, world, lidar = self.simulator, self.controller.world, self.scene.lidar
        now, odometry = simulator.time, simulator.odometry()
        scan = None if lidar is None else simulator.scan(lidar)
        movers = simulator.truth.movers(now) if scan is None else []
        began = working_time()
        if scan is not None:
            world.see_scan(scan, simulator.scanned_from)
        sighted = {index for index, *_ in movers}
        for index in self._sighted - sighted:
            world.forget(index)
        for index, obstacle, _, pose in movers:
            world.see(index, self._shapes.get(index, obstacle), now, pose)
        self._sighted, command = sighted, self.controller.step(now, odometry)
        if command.state != "idle":
            self.command = command
            self.cycles.append(working_time() - began)
        return command

    def advance(self) -> None:
        """Obey the command for one period."""
        self.simulator.command(self.command.velocity if self.controller.active else REST)
        self.simulator.advance(self.controller.period)
        self.states.append(self.simulator.state)
