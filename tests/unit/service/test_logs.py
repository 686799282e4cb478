import json
import subprocess
import sys
from datetime import UTC, datetime

import pytest

SCRIPT = """
import logging
from stopcert.core.errors import DamagedLogError
from stopcert.service.process import logged_failure, set_up_logs

set_up_logs("debug", "json")
logging.getLogger("stopcert.x").warning("A %s", 'line\\n"break" \\ud800')
logging.getLogger("aiokafka").debug("a record")
with logged_failure("json"):
    raise {error}
"""


@pytest.mark.parametrize(
    ("error", "status", "field"),
    [
        ("DamagedLogError('the cause')", 3, "message"),
        ("OSError('the cause')", 3, "message"),
        ("KeyError('the cause')", 70, "exception"),
    ],
)
def test_every_line_is_one_json_object_to_the_last(error, status, field):
    done = subprocess.run([sys.executable, "-c", SCRIPT.format(error=error)], capture_output=True, text=True)
    first, last = map(json.loads, done.stderr.splitlines())
    assert datetime.fromisoformat(first.pop("time")).tzinfo == UTC
    assert first == {"level": "warning", "logger": "stopcert.x", "message": 'A line\n"break" \ud800'}
    assert (done.returncode, last["level"]) == (status, "critical")
    assert "the cause" in last[field]
