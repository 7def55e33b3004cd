"""A plug-in for `plugin_host.rs`. Change it while the host runs."""

import host


def handle(line: str) -> str:
    return f"{host.count()}: {line.upper()}"
