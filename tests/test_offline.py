"""Nothing that a run loads may call out."""

import os
import subprocess
import sys

import pytest

# It sees what Python's own sockets do. ONNX Runtime has its own, and obeys the variable.
WATCHED = """
import os
import sys

def watch(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print("telemetry off:", os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        print("called out:", event, flush=True)
        raise PermissionError

sys.addaudithook(watch)
"""
COMMAND = "from imrestore.cli.app import run; assert run(['upscale', 'noisy.png']) == 0"
FUNCTION = "import imrestore, numpy; imrestore.upscale(numpy.eye(16))"


@pytest.mark.slow
@pytest.mark.parametrize("program", [COMMAND, FUNCTION], ids=["command", "function"])
def test_the_runtime_loads_with_its_telemetry_off(program, noisy):
    environment = os.environ | {"ORT_DISABLE_TELEMETRY": "yes, by the caller"}
    arguments = [sys.executable, "-c", WATCHED + program]
    said = subprocess.check_output(arguments, env=environment, text=True)
    assert said == "telemetry off: 1\n"
