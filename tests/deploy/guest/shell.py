"""Runs inside the virtual machine, and carries out the commands that come by a virtual port.

Each request and each answer is one line of JSON.
"""

import json
import subprocess
import sys

for line in sys.stdin:
    words, stdin = json.loads(line)
    done = subprocess.run(words, input=stdin, capture_output=True, text=True, errors="replace")
    print(json.dumps([done.returncode, done.stdout, done.stderr]), flush=True)
