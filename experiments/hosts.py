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

HOSTS = range(1, 5)
LAUNCHER_HOST = 0  # it also has the bridge that joins the others
PREFIX = f"bnpts{os.getpid()}"  # of the namespaces' names
NETWORK = "10.77.0"
# These make MPICH use the network, and not the memory that the hosts in fact share.
OVER_TCP = {
    "MPIR_CVAR_NOLOCAL": 1,
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "eth0",
    "UCX_TLS": "tcp",
    "UCX_NET_DEVICES": "eth0",
}


def run_on(host, command):
    """Run shell commands in a host's network namespace."""
    return subprocess.run(["ip", "netns", "exec", f"{PREFIX}-{host}", "sh", "-ec", command], check=True)


def connect(host, delay, folder):
    """Link a host to the bridge: directly, or through a wirefilter that holds each packet for `delay` milliseconds."""
    run_on(
        LAUNCHER_HOST,
        f"ip link add link{host} type veth peer name eth0 netns {PREFIX}-{host}; ip link set link{host} up",
    )
    run_on(host, f"ip link set lo up; ip address add {NETWORK}.{host}/24 dev eth0; ip link set eth0 up")
    if not delay:
        run_on(LAUNCHER_HOST, f"ip link set link{host} master hub")
        return
    quiet = "</dev/null >/dev/null 2>&1"
    socket = folder / f"{delay}-{host}"
    run_on(
        LAUNCHER_HOST,
        f"""ip link add near{host} type bridge; ip tuntap add a{host} mode tap; ip tuntap add b{host} mode tap
        ip link set link{host} master near{host}; ip link set a{host} master near{host}; ip link set b{host} master hub
        for name in near a b; do ip link set ${{name}}{host} up; done
        vde_switch --daemon --hub --tap a{host} --sock {socket} {quiet}
        setsid -f sh -c 'sleep infinity | wirefilter -v {socket}:tap://b{host} -d {delay}' {quiet}""",
    )


@contextmanager
def network(delay, folder):
    """Make the namespaces and their links. Afterwards, end whatever runs in them, and delete them."""
    names = [f"{PREFIX}-{host}" for host in (LAUNCHER_HOST, *HOSTS)]
    try:
        for name in names:
            subprocess.run(["ip", "netns", "add", name], check=True)
        run_on(
            LAUNCHER_HOST,
            f"ip link add hub type bridge; ip address add {NETWORK}.100/24 dev hub; ip link set hub up",
        )
        for host in HOSTS:
            connect(host, delay, folder)
        time.sleep(1)
        yield
    finally:
        for name in names:
            subprocess.run(f"ip netns pids {name} | xargs -r kill -9; ip netns delete {name}", shell=True)


def launcher_command(folder):
    """Return the `mpiexec` command that starts ranks on the hosts. A script that it needs is written to the folder."""
    remote_shell = folder / "shell"  # stands in for ssh
    remote_shell.write_text(f'#!/bin/sh\nhost=${{1##*.}}; shift\nexec ip netns exec {PREFIX}-$host sh -c "$*"\n')
    remote_shell.chmod(0o755)
    addresses = ",".join(f"{NETWORK}.{host}" for host in HOSTS)
    environment = " ".join(f"-genv {name} {value}" for name, value in OVER_TCP.items())
    return (
        f"{MPIEXEC} -launcher rsh -launcher-exec {remote_shell} -localhost {NETWORK}.100 -hosts {addresses} "
        f"{environment}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--delays", type=float, nargs="+", default=[0, 5], help="milliseconds each way, on each link")
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp())
    script = str(Path(__file__).with_name("cluster.py"))
    command = [sys.executable, script, "sweeps", "--ranks", str(len(HOSTS)), "--launcher", launcher_command(folder)]
    for delay in options.delays:
        print(f"with a delay of {delay:g} ms:", flush=True)
        with network(delay, folder):
            run_on(LAUNCHER_HOST, shlex.join(command))


if __name__ == "__main__":
    main()
