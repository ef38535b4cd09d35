"""Several hosts on one machine: namespaces that are joined to each other, and to nothing else.

Their addresses are in the loopback range too.
"""

import shutil
import subprocess
from contextlib import ExitStack, contextmanager

NETWORK = "127.9.0"


def why_not():
    """Say why namespaces cannot be made here; nothing if they can."""
    if lacking := [tool for tool in ("unshare", "nsenter", "ip") if not shutil.which(tool)]:
        return f"{lacking[0]} is not on PATH"
    trial = ["unshare", "--net", "--mount", "ip", "link", "add", "type", "veth"]
    tried = subprocess.run(trial, capture_output=True, text=True, check=False)
    return tried.returncode and f"this user may not make namespaces: {tried.stderr.strip()}"


class Host:
    def __init__(self, number, pid):
        self.address, self.pid = f"{NETWORK}.{number}", pid
        self.prefix = ["nsenter", f"--target={pid}", "--net", "--mount", "--wd=."]

    def shell(self, script, *arguments):
        subprocess.run([*self.prefix, "sh", "-ec", script, "sh", *arguments], check=True)


@contextmanager
def hosts(count):
    """Yield hosts with networks and mounts of their own. The first holds the bridge."""
    with ExitStack() as stack:
        made = []
        for number in range(1, count + 1):
            # A namespace lives as long as a process in it. This one ends when its stdin is closed.
            waiting = ["unshare", "--net", "--mount", "sh", "-c", "echo && exec cat"]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            holder = stack.enter_context(subprocess.Popen(waiting, **pipes))
            holder.stdout.readline()
            made.append(Host(number, holder.pid))
        first, *others = made
        first.shell("ip link add eth0 type bridge")
        for number, host in enumerate(others):
            first.shell(
                f"ip link add to{number} type veth peer name eth0 netns {host.pid}; "
                f"ip link set to{number} master eth0 up"
            )
        for host in made:
            host.shell(
                "ip link set lo up; ip address del 127.0.0.1/8 dev lo; "
                "ip address add 127.0.0.1/32 dev lo; "
                "echo 1 > /proc/sys/net/ipv4/conf/all/route_localnet; "
                f"ip address add {host.address}/24 dev eth0 scope global; ip link set eth0 up"
            )
        yield made
