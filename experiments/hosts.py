"""Runs a job across four hosts, with and without delay on their links. They are network namespaces on this machine.

It needs Linux, root, iproute2, and for the delay vde-switch and vde-wirefilter. The launcher and the hosts' bridge are
in a fifth namespace, so nothing touches the machine's own network.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from cluster import MPIEXEC

HOSTS, PREFIX, NETWORK = range(1, 5), f"bnpts{os.getpid()}", "10.77.0"
OVER_TCP = {
    "MPIR_CVAR_NOLOCAL": 1,
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "eth0",
    "UCX_TLS": "tcp",
    "UCX_NET_DEVICES": "eth0",
}


def inside(host, command):
    return subprocess.run(["ip", "netns", "exec", f"{PREFIX}-{host}", "sh", "-ec", command], check=True)


def connect(host, delay, folder):
    inside(0, f"ip link add link{host} type veth peer name eth0 netns {PREFIX}-{host}; ip link set link{host} up")
    inside(host, f"ip link set lo up; ip address add {NETWORK}.{host}/24 dev eth0; ip link set eth0 up")
    if not delay:
        inside(0, f"ip link set link{host} master hub")
        return
    quiet, socket = "</dev/null >/dev/null 2>&1", folder / f"{delay}-{host}"
    inside(
        0,
        f"""ip link add near{host} type bridge; ip tuntap add a{host} mode tap; ip tuntap add b{host} mode tap
        ip link set link{host} master near{host}; ip link set a{host} master near{host}; ip link set b{host} master hub
        for name in near a b; do ip link set ${{name}}{host} up; done
        vde_switch --daemon --hub --tap a{host} --sock {socket} {quiet}
        setsid -f sh -c 'sleep infinity | wirefilter -v {socket}:tap://b{host} -d {delay}' {quiet}""",
    )


@contextmanager
def network(delay, folder):
    names = [f"{PREFIX}-{host}" for host in (0, *HOSTS)]
    try:
        for name in names:
            subprocess.run(["ip", "netns", "add", name], check=True)
        inside(
            0,
            f"ip link add hub type bridge; ip address add {NETWORK}.100/24 dev hub; ip link set hub up",
        )
        for host in HOSTS:
            connect(host, delay, folder)
        time.sleep(1)
        yield
    finally:
        for name in names:
            subprocess.run(f"ip netns pids {name} | xargs -r kill -9; ip netns delete {name}", shell=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--delays", type=float, nargs="+", default=[0, 5], help="milliseconds each way, on each link")
    folder = Path(tempfile.mkdtemp())
    shell = folder / "shell"  # stands in for ssh
    shell.write_text(f'#!/bin/sh\nhost=${{1##*.}}; shift\nexec ip netns exec {PREFIX}-$host sh -c "$*"\n')
    shell.chmod(0o755)
    hosts = ",".join(f"{NETWORK}.{host}" for host in HOSTS)
    launcher = f"{MPIEXEC} -launcher rsh -launcher-exec {shell} -localhost {NETWORK}.100 -hosts {hosts}"
    launcher += "".join(f" -genv {name} {value}" for name, value in OVER_TCP.items())
    script = [
        sys.executable,
        str(Path(__file__).with_name("cluster.py")),
        "sweeps",
        "--ranks",
        "4",
        "--launcher",
        launcher,
    ]
    for delay in parser.parse_args().delays:
        print(f"with a delay of {delay:g} ms:", flush=True)
        with network(delay, folder):
            inside(0, shlex.join(script))


if __name__ == "__main__":
    main()
