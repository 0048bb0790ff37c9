import json

from cfs_planner import Cause


def test_a_cause_stands_in_for_its_text():
    texts = ["", "input", "searching", "no_route", "moving", "unseen", "obstacle", "solver", "stalled"]
    for text in texts:
        cause = Cause(text)
        assert (cause, bool(cause), {text: 1}[cause]) == (text, bool(text), 1)
        for show in (str, repr, json.dumps, "{:>9}".format):
            assert show(cause) == show(text)
