"""Every speed comparison, side by side in one run: python -m benchmarks.speed [--plot FILE]."""

import argparse
import re
from importlib.metadata import version
from pathlib import Path

import numpy as np

from cfs_planner.sim import drawing

from benchmarks import cycle, paper


def ratios():
    """Rows (what, ratio, target, whether more is better)."""
    table, scaling, cycles = paper.table(), paper.scaling(), cycle.table()
    median = {name: np.median(times) for name, times in cycles.items()}

    def over(row, slow, fast="CFS, active_set"):
        return table[row][slow].seconds / table[row][fast].seconds

    return [
        ("Scenario 1, 100 points: IPOPT over active set", over((1, 100), "IPOPT"), 150, True),
        ("The worst row: IPOPT over active set", min(over(row, "IPOPT") for row in table), 25, True),
        ("Scenario 1, 100 points: IPOPT over OSQP", over((1, 100), "IPOPT", "CFS, osqp"), 8, True),
        (
            "The worst row: DAQP or PIQP over active set",
            min(over(r, f"CFS, {n}") for r in table for n in paper.PEER_BACK_ENDS),
            1.5,
            True,
        ),
        ("1,000 points over 100: time an iteration", scaling[1000][0] / scaling[100][0], 15, False),
        ("1,000 points over 100: memory", scaling[1000][1] / scaling[100][1], 15, False),
        *((f"{name}, over a cycle", median[name] / median[cycle.OURS], 15, True) for name in cycle.IPOPT),
        ("Cycle: 99th percentile over median", np.percentile(cycles[cycle.OURS], 99) / median[cycle.OURS], 4, False),
        ("Cycle: ten times the beams", median["7,200 beams"] / median[cycle.OURS], 3, False),
        ("Cycle: ten times the obstacles", median["ten times the pillars"] / median["known pillars"], 3, False),
    ]


def is_met(ratio, target, more):
    return ratio >= target if more else ratio <= target


def plot(rows, path):
    figure = drawing.new_figure(10, 4.5)
    axes = figure.add_subplot(xscale="log", xlabel="ratio; the black mark is the target")
    names, values, targets, _ = zip(*rows, strict=True)
    axes.barh(names, values, color=[drawing.CORRIDOR if is_met(*row[1:]) else drawing.MOVING for row in rows])
    for name, value, target, more in rows:
        axes.text(1.1 * max(value, target), name, f"{value:.1f} ({'≥' if more else '≤'} {target:g})", va="center")
    axes.plot(targets, names, "|", color="black", ms=18, mew=2)
    axes.set(xlim=(0.8, 4 * max(*values, *targets)), ylim=(len(rows) - 0.4, -0.6))
    drawing.save_still(figure, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "osqp", "clarabel", "casadi", "daqp", "piqp", "scipy")
    )
    print(f"{processor[1] if processor else 'Unknown processor'}; {libraries}\n")
    rows = ratios()
    print("\n| Ratio | Measured | Target | |\n|---|---|---|---|")
    for name, ratio, target, more in rows:
        verdict = "met" if is_met(ratio, target, more) else "missed"
        print(f"| {name} | {ratio:.1f} | {'at least' if more else 'at most'} {target:g} | {verdict} |")
    if options.plot:
        plot(rows, options.plot)
        print(f"\nThe picture is in {options.plot}")


if __name__ == "__main__":
    main()
