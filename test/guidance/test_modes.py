import re

from cfs_planner.guidance.modes import TRANSITIONS, Event, Mode, after

from test.reference import DOCS


def test_no_event_leads_two_ways_and_every_mode_can_be_reached_and_left():
    pairs = [(source, on) for sources, on, _ in TRANSITIONS for source in sources]
    assert len(pairs) == len(set(pairs))
    assert {to for _, _, to in TRANSITIONS} == set(Mode)
    assert all(after(mode, Event.OUT_OF_PATIENCE) is Mode.GIVING_UP for mode in Mode)


def test_the_diagram_shows_the_table():
    page = (DOCS / "architecture.md").read_text()
    drawn = set(re.findall(r"^ *(\w+) --> (\w+): (\w+)$", page, re.M))
    listed = {
        ("any" if len(sources) == len(Mode) else source.name, to.name, on.name.lower())
        for sources, on, to in TRANSITIONS
        for source in sources
        if source is not to
    }
    assert drawn == listed
    assert all(f"| `{mode.name}` | {mode.value} |" in page for mode in Mode)
