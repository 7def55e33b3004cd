"""Unpacks a script that another user packed."""

import io
import os
import tarfile

packed = io.BytesIO()
with tarfile.open(fileobj=packed, mode="w") as archive:
    entry = tarfile.TarInfo("run.sh")
    entry.uid, entry.gid, entry.mode, entry.mtime = 1000, 1000, 0o755, 10**9
    archive.addfile(entry, io.BytesIO())
packed.seek(0)
tarfile.open(fileobj=packed).extractall("out", filter="tar")
status = os.stat("out/run.sh")
print(oct(status.st_mode & 0o777), int(status.st_mtime))
