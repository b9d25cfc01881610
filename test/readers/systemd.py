"""Prints, as JSON, what systemd's own parser reads from an EnvironmentFile."""
import ctypes
import glob
import itertools
import json
import sys

[path] = glob.glob("/usr/lib/*/systemd/libsystemd-shared-*.so")
systemd = ctypes.CDLL(path)
lines = ctypes.POINTER(ctypes.c_char_p)()
if systemd.load_env_file(None, sys.argv[1].encode(), ctypes.byref(lines)) < 0:
    sys.exit("systemd refused the file")
assignments = itertools.takewhile(bool, (lines[index] for index in itertools.count()))
print(json.dumps([line.decode() for line in assignments if systemd.env_assignment_is_valid(line) & 1]))
