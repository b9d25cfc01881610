"""Types each line of standard input into the shell that the arguments start, presses Tab, and prints what it became."""

import os
import pty
import re
import sys

child, terminal = pty.fork()
if child == 0:
    os.execvp(sys.argv[1], sys.argv[1:])


def read_until(pattern):
    seen = b""
    while not (found := re.search(pattern, seen)):
        seen += os.read(terminal, 4096)
    return found


read_until(rb"ready>")
for line in sys.stdin.read().splitlines():
    # Ctrl-A goes to the start of the line, where a command is put that prints the rest between marks.
    os.write(terminal, line.encode() + b"\t\x01show \n")
    print(read_until(rb"(?s)<<(.*)>>.*ready>")[1].decode())
os.close(terminal)
