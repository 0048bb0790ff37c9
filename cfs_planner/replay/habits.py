"""What a recording shows of one sensor's habits."""

import math
from collections import Counter
from typing import Any

import numpy as np

from cfs_planner.messages.rigid import seconds
from cfs_planner.replay.bag import SCAN, Topic

_RARE = 0.001  # share of the beams below which a spelling is not worth naming


class Habits:
    """`add` each message, and then read `facts` or `words`."""

    def __init__(self, topic: Topic) -> None:
        self._topic, self._counts = topic, Counter[str]()
        self._last: Any = None
        self._longest_gap = 0.0

    def add(self, message: Any) -> None:
        """Count one scan or cloud."""
        if self._last is not None:
            gap = seconds(message.header.stamp) - seconds(self._last.header.stamp)
            self._longest_gap = max(self._longest_gap, gap)
        self._last = message
        if self._topic.kind == SCAN:
            r = np.asarray(message.ranges)
            spellings = {
                "+inf": r == np.inf,
                "NaN": np.isnan(r),
                "0": r == 0,
                "range_max or more": (r >= message.range_max) & (r < np.inf),
                "less than range_min": (r < message.range_min) & (r != 0) & (r > -np.inf),
            }
            self._counts.update({name: int(np.count_nonzero(found)) for name, found in spellings.items()}, all=len(r))

    @property
    def facts(self) -> dict[str, Any]:
        """As the JSON has them. Lengths are in m, times in s and angles in rad; null stands for what is not finite."""
        if (last := self._last) is None:
            return {}
        facts = {"frame": last.header.frame_id, "longest_gap": round(self._longest_gap, 3)}
        if self._topic.kind != SCAN:
            return facts | {"points": last.width * last.height}
        beams, total = len(last.ranges), max(self._counts["all"], 1)
        numbers = {
            "field_of_view": abs(last.angle_increment) * beams,
            "range_min": last.range_min,
            "range_max": last.range_max,
            "sweep": last.time_increment * beams,
        }
        shares = {name: round(n / total, 4) for name, n in self._counts.items() if name != "all" and n > _RARE * total}
        finite = {name: round(value, 3) if math.isfinite(value) else None for name, value in numbers.items()}
        return facts | {"beams": beams, **finite, "no_return": shares}

    @property
    def words(self) -> str:
        """The same in a sentence or two."""
        if not (facts := self.facts):
            return "nothing came while there was odometry"
        gap = f"the longest gap is {facts['longest_gap']:.2f} s"
        if self._topic.kind != SCAN:
            return f"{facts['points']} points in frame '{facts['frame']}'; {gap}"
        last, shares = self._last, ", ".join(f"{name} ({share:.1%})" for name, share in facts["no_return"].items())
        return "; ".join(
            [
                f"{facts['beams']} beams over {math.degrees(facts['field_of_view'] or 0):.0f} degrees in frame "
                f"'{facts['frame']}', from {last.range_min:.3g} to {last.range_max:.3g} m",
                f"a sweep takes {facts['sweep']} s" if facts["sweep"] else "it states no time_increment",
                f"it writes no return as {shares}" if shares else "nearly every beam returns",
                gap,
            ]
        )
