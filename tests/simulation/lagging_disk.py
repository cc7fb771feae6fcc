"""One node's view of a shared folder: a FUSE mount that remembers missing names, as an NFS client does.

    python lagging_disk.py FOLDER MOUNT_POINT KIND SECONDS

A name that was looked up in vain stays missing for so many seconds, or until the client learns that its folder has
changed. KIND says when it does:

    nfs       when it lists the folder or changes it, as under NFS's default options
    nocto     only when it changes the folder, and its listings leave the name out too
    stubborn  never, though it lists the name, as under the FUSE option negative_timeout

Locks are passed on to FOLDER, so they hold between mounts, and end with this process as with a crashed client.
"""

import contextlib
import errno
import fcntl
import os
import subprocess
import sys
import time
from pathlib import Path, PurePosixPath

STATUS = ("st_mode", "st_nlink", "st_uid", "st_gid", "st_size", "st_ino")


class LaggingDisk:
    use_ns = True

    def __init__(self, folder, kind, seconds):
        self.folder, self.kind, self.seconds = Path(folder), kind, float(seconds)
        self.missing_until = {}

    def real(self, path):
        return self.folder / path.lstrip("/")

    def is_denied(self, path):
        return self.missing_until.get(PurePosixPath(path), 0) > time.monotonic()

    def revalidate(self, folder):
        if self.kind != "stubborn":
            folder = PurePosixPath(folder)
            self.missing_until = {path: end for path, end in self.missing_until.items() if path.parent != folder}

    def changing(self, path):
        self.missing_until.pop(PurePosixPath(path), None)
        self.revalidate(PurePosixPath(path).parent)
        return self.real(path)

    def getattr(self, path, handle=None):
        if self.is_denied(path):
            raise OSError(errno.ENOENT, "remembered as missing")
        try:
            status = os.fstat(handle) if handle else self.real(path).lstat()
        except FileNotFoundError:
            self.missing_until[PurePosixPath(path)] = time.monotonic() + self.seconds
            raise
        times = {name: getattr(status, f"{name}_ns") for name in ("st_atime", "st_mtime", "st_ctime")}
        return {name: getattr(status, name) for name in STATUS} | times

    def readdir(self, path, handle):
        if self.kind == "nfs":
            self.revalidate(path)
        with os.scandir(self.real(path)) as entries:
            found = [(entry.name, {"st_ino": entry.inode()}, 0) for entry in entries]
        return [entry for entry in found if self.kind != "nocto" or not self.is_denied(Path(path, entry[0]))]

    def utimens(self, path, times=None):
        self.revalidate(path)
        os.utime(self.real(path))

    def chmod(self, path, mode):
        self.revalidate(path)
        self.real(path).chmod(mode)

    def chown(self, path, user, group):
        os.chown(self.real(path), user, group)

    def mkdir(self, path, mode):
        self.changing(path).mkdir(mode)

    def rmdir(self, path):
        self.changing(path).rmdir()

    def unlink(self, path):
        self.changing(path).unlink()

    def rename(self, old, new):
        self.changing(old).rename(self.changing(new))

    def symlink(self, path, target):
        self.changing(path).symlink_to(target)

    def readlink(self, path):
        return str(self.real(path).readlink())

    def create(self, path, mode, flags):
        return os.open(self.changing(path), flags | os.O_CREAT, mode)

    def open(self, path, flags):
        return os.open(self.real(path), flags)

    def read(self, path, size, offset, handle):
        return os.pread(handle, size, offset)

    def write(self, path, content, offset, handle):
        return os.pwrite(handle, content, offset)

    def truncate(self, path, length, handle=None):
        os.truncate(handle or self.real(path), length)

    def flock(self, path, handle, operation):
        fcntl.flock(handle, operation)

    def release(self, path, handle):
        os.close(handle)


@contextlib.contextmanager
def mounted(folder, mount_point, kind="nfs", seconds=60):
    """Yields the mount point."""
    mount_point = Path(mount_point).resolve()
    mount_point.mkdir(exist_ok=True)
    client = subprocess.Popen([sys.executable, __file__, Path(folder).resolve(), mount_point, kind, str(seconds)])
    try:
        while not mount_point.is_mount():
            assert client.poll() is None, "cannot mount with FUSE"
            time.sleep(0.02)
        yield mount_point
    finally:
        subprocess.run(["umount", "--lazy", mount_point])
        client.kill()
        client.wait()


if __name__ == "__main__":
    import mfusepy

    folder, mount_point, *behaviour = sys.argv[1:]
    # The kernel is to remember nothing itself. One thread keeps the memory above in order.
    options = {"entry_timeout": 0, "negative_timeout": 0, "attr_timeout": 0, "use_ino": True, "hard_remove": True}
    mfusepy.FUSE(LaggingDisk(folder, *behaviour), mount_point, foreground=True, nothreads=True, **options)
