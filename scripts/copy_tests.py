"""Copies the command and the named test executables out of Cargo's JSON messages: `FOLDER NAME...`."""

import json
import shutil
import sys

folder, *wanted = sys.argv[1:]
for line in sys.stdin:
    message = json.loads(line)
    if message.get("executable"):
        name, is_test = message["target"]["name"], message["profile"]["test"]
        if name in wanted if is_test else name == "supervisor":
            shutil.copy(message["executable"], f"{folder}/{name}")
