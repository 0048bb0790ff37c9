"""A button that stock RViz can show and click: one interactive marker."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Header
from visualization_msgs.msg import (
    InteractiveMarker,
    InteractiveMarkerControl,
    InteractiveMarkerFeedback,
    InteractiveMarkerUpdate,
    Marker,
)
from visualization_msgs.srv import GetInteractiveMarkers

from cfs_planner.ros.convert import header, set_pose
from cfs_planner.ros.outputs.markers import solid, text

Place = tuple[str, float, float]
_NAME, _WIDTH, _HEIGHT = "stop", 0.9, 0.44  # m


class StopButton:
    """Serves `~/stop_button`. It stands beside the goal, since the mouse is there already and a goal does not flee."""

    def __init__(self, node: Node, stop: Callable[[], object]) -> None:
        self._stop, self._sequence = stop, 0
        self._place: Place | None = None
        self._updates = node.create_publisher(InteractiveMarkerUpdate, "~/stop_button/update", 100)
        node.create_subscription(InteractiveMarkerFeedback, "~/stop_button/feedback", self._on_feedback, 10)
        node.create_service(GetInteractiveMarkers, "~/stop_button/get_interactive_markers", self._on_request)

    def show(self, place: Place | None) -> None:
        """Put it just below a place (frame, x, y), or take it away."""
        if place != self._place:
            self._place, self._sequence = place, self._sequence + 1
            if self._updates.get_subscription_count():
                update = InteractiveMarkerUpdate(type=InteractiveMarkerUpdate.UPDATE, seq_num=self._sequence)
                update.markers, update.erases = self._markers(), [] if place else [_NAME]
                self._updates.publish(update)

    def _markers(self) -> list[InteractiveMarker]:
        if self._place is None:
            return []
        frame, x, y = self._place
        face = solid(Header(), "", Marker.CUBE, (0.9, 0.1, 0.1), (_WIDTH, _HEIGHT, 0.8))
        control = InteractiveMarkerControl(name=_NAME, interaction_mode=InteractiveMarkerControl.BUTTON)
        control.always_visible, control.markers = True, [face, text(Header(), "", (1.0, 1.0, 1.0), "STOP", 0.0, 0.0)]
        button = InteractiveMarker(header=header(0.0, frame), name=_NAME, scale=1.0, controls=[control])
        set_pose(button.pose, x, y - _HEIGHT, 0.0)
        return [button]

    def _on_request(self, request: Any, response: Any) -> Any:
        response.sequence_number, response.markers = self._sequence, self._markers()
        return response

    def _on_feedback(self, feedback: InteractiveMarkerFeedback) -> None:
        """It acts on the press, since a release beside the button would be no click."""
        if feedback.event_type == InteractiveMarkerFeedback.MOUSE_DOWN:
            self._stop()
