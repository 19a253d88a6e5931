"""Runs a command under caps on memory and time, and prints its status, peak in MB and processor seconds.

It is a process of its own because a child's peak starts from that of its parent.
"""

import resource
import subprocess
import sys

if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
    status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(status, used.ru_maxrss // 1024, round(used.ru_utime + used.ru_stime, 1))
