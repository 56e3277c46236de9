"""`python -m tools.loopback COMMAND...` runs a command where the only network is loopback.

Prism and Beam's multi-process runner listen on every interface and have no flag against it.
"""

import ctypes
import fcntl
import os
import socket
import struct
import sys
from pathlib import Path

_NEW_USER, _NEW_NETWORK, _SET_INTERFACE_FLAGS, _UP = 0x10000000, 0x40000000, 0x8914, 1


def isolate():
    unshare = ctypes.CDLL(None, use_errno=True).unshare
    user, group = os.getuid(), os.getgid()
    if unshare(_NEW_NETWORK) != 0:
        if unshare(_NEW_USER | _NEW_NETWORK) != 0:
            raise OSError(ctypes.get_errno(), "cannot make a network namespace")
        maps = {"setgroups": "deny", "uid_map": f"{user} {user} 1", "gid_map": f"{group} {group} 1"}
        for name, content in maps.items():
            Path("/proc/self", name).write_text(content)
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))


if __name__ == "__main__":
    try:
        isolate()
    except (OSError, AttributeError) as error:
        print(f"warning: {error}; some test servers will listen on all interfaces", file=sys.stderr)
    os.execv(sys.argv[1], sys.argv[1:])
