"""The build back end. maturin puts either a native module or a command in a wheel, so it runs twice.

The command is an executable and not an entry point, which would start a second Python before the cell's.
"""

import base64
import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import maturin

Settings = Mapping[str, Any] | None

os.environ["MATURIN_NO_MISSING_BUILD_BACKEND_WARNING"] = "1"

build_sdist = maturin.build_sdist
get_requires_for_build_editable = maturin.get_requires_for_build_editable
get_requires_for_build_sdist = maturin.get_requires_for_build_sdist
get_requires_for_build_wheel = maturin.get_requires_for_build_wheel
prepare_metadata_for_build_editable = maturin.prepare_metadata_for_build_editable
prepare_metadata_for_build_wheel = maturin.prepare_metadata_for_build_wheel


def build_wheel(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    return _build(maturin.build_wheel, wheel_directory, config_settings, metadata_directory)


def build_editable(
    wheel_directory: str, config_settings: Settings = None, metadata_directory: str | None = None
) -> str:
    return _build(maturin.build_editable, wheel_directory, config_settings, metadata_directory)


def _build(build: Callable[..., str], folder: str, settings: Settings, metadata: str | None) -> str:
    # Without `--out`, maturin would leave the two halves in `target/wheels`, where they look like the wheel.
    with tempfile.TemporaryDirectory() as halves, tempfile.TemporaryDirectory() as scratch:
        arguments = [*maturin.get_maturin_pep517_args(settings), "--out", halves]
        name = maturin.build_wheel(scratch, {"maturin.build-args": [*arguments, "--bindings", "bin"]})
        command = _command_in(Path(scratch, name))
        name = build(folder, {"maturin.build-args": arguments}, metadata)
    _add_command(Path(folder, name), command)
    return name


def _command_in(wheel: Path) -> bytes:
    with ZipFile(wheel) as archive:
        (name,) = [name for name in archive.namelist() if name.endswith("/wheel-supervisor")]
        return archive.read(name)


def _add_command(wheel: Path, command: bytes) -> None:
    with ZipFile(wheel) as archive:
        members = [(member, archive.read(member)) for member in archive.infolist()]
    (record,) = [member for member, _ in members if member.filename.endswith(".dist-info/RECORD")]
    script = ZipInfo(
        record.filename.replace(".dist-info/RECORD", ".data/scripts/supervisor"), record.date_time
    )
    script.external_attr, script.compress_type = (stat.S_IFREG | 0o755) << 16, ZIP_DEFLATED
    digest = base64.urlsafe_b64encode(hashlib.sha256(command).digest()).rstrip(b"=").decode()
    line = f"{script.filename},sha256={digest},{len(command)}\n".encode()
    with ZipFile(wheel, "w") as archive:
        archive.writestr(script, command)
        for member, content in members:
            archive.writestr(member, line + content if member is record else content)
