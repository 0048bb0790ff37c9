import json

import numpy as np
import pytest

from cfs_planner import InputError, Intent
from cfs_planner.messages.intents import intent_of, text_of

from test.fuzzing import damaged, read_or_refused, spoilt

ANGLES = np.linspace(0, 5.5, 8)
BUSY = Intent(
    name="warehouse/robot_17",
    token=2**31 - 1,
    time=1.8e9 + 0.125,
    outline=np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]),
    radius=0.05,
    plan=np.linspace((-1234.567, 987.654, -3.1), (-1238.0, 984.0, -1.5), 13),
    route=np.linspace((-1234.567, 987.654, 6.0), (-1251.0, 971.0, 1.25), 32),
    priority=-2.5,
    yields_to=(2**31 - 2, 2**31 - 3),
    waited=12.3,
).checked()


def test_an_intent_arrives_to_the_centimetre_in_under_5_kb_a_second():
    text = text_of(BUSY, "map")
    heard = intent_of(text, "map")
    assert 5 * len(text.encode()) < 5000
    for name in ("name", "token", "time", "radius", "priority", "yields_to", "waited", "insists"):
        assert getattr(heard, name) == getattr(BUSY, name)
    for name in ("outline", "plan", "route"):
        assert getattr(heard, name) == pytest.approx(getattr(BUSY, name), abs=0.0051)


def test_version_1_is_read_whatever_keys_are_added():
    text = """{"cfs_intent":1,"name":"amber","token":7,"time":5.0,"frame":"map","at":[10.0,2.0],"outline":[0,0],
    "radius":0.3,"plan":[0,0,157,0,25,157],"route":[0,0,110,0,75,600],"priority":0,"yields_to":[9],"waited":0.0,
    "halts_for":[],"insists":false,"later":1}"""
    heard = intent_of(text, "map")
    assert heard.plan.tolist() == [[10, 2, 1.57], [10, 2.25, 1.57]]
    assert heard.route.tolist() == [[10, 2, 1.1], [10, 2.75, 6]]
    assert intent_of(text, "map", here=(50, 2)) is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("hello", "no intent of cfs_planner"),
        ('{"cfs_intent": 2}', "format version 2"),
        ('{"cfs_intent": 1}', "the key 'frame' is missing"),
        (text_of(BUSY, "world"), "its frame is 'world', and fleet_frame is 'map'"),
        (" " * 5000, "longer than the limit"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        intent_of(text, "map")


def test_damaged_intents_are_read_or_refused():
    text = text_of(BUSY, "map")
    read_or_refused(lambda rng: intent_of(damaged(text.encode(), rng).decode("latin-1"), "map"), 200)
    read_or_refused(lambda rng: intent_of(json.dumps(spoilt(json.loads(text), rng)), "map"), 600)
