"""Several hosts on one Linux machine: namespaces, each with its own name, address and /dev/shm, joined by a bridge.

The bridge has a namespace too, and nothing has a route beyond it. A namespace lives while the process that holds it
reads its standard input, so even a killed test leaves none behind.
"""

import shlex
import subprocess
from pathlib import Path

from experiments.harness.launcher import is_open_mpi, mpiexec_command

SLOTS = {"precond-a": 1, "precond-b": 2, "precond-c": 1}  # One host has two ranks, which share its windows.
RANKS = sum(SLOTS.values())
ADDRESSES = {name: f"10.213.0.{number}" for number, name in enumerate(SLOTS, 1)}


def _hold(*commands):
    script = " && ".join([*commands, "ip link set lo up", "echo ready", "exec cat"])
    command = ["unshare", "--net", "--uts", "--ipc", "--mount", "sh", "-c", script]
    holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    if holder.stdout.readline() != "ready\n":
        raise PermissionError(holder.communicate()[1].strip())
    return holder


def _entering(holder):
    return ["nsenter", "--target", str(holder.pid), "--net", "--uts", "--ipc", "--mount", "--wd=."]


def _run(holder, *commands):
    subprocess.run([*_entering(holder), "sh", "-c", " && ".join(commands)], check=True)


class Network:
    def __init__(self, folder):
        """Raises PermissionError where namespaces or bridges cannot be made."""
        names, self.remote_shell = folder / "hosts", folder / "remote-shell"
        names.write_text("127.0.0.1 localhost\n" + "".join(f"{ADDRESSES[name]} {name}\n" for name in SLOTS))
        self.switch, self.hosts = _hold("ip link add switch type bridge", "ip link set switch up"), {}
        for name, address in ADDRESSES.items():
            own_files = f"mount --bind {shlex.quote(str(names))} /etc/hosts", "mount -t tmpfs -o size=64m shm /dev/shm"
            self.hosts[name] = host = _hold(f"hostname {name}", *own_files)
            cable = f"ip link add {name} type veth peer name eth0 netns {host.pid}"
            _run(self.switch, cable, f"ip link set {name} master switch up")
            _run(host, f"ip address add {address}/24 dev eth0", "ip link set eth0 up")
        self._write_remote_shell()

    def _write_remote_shell(self):
        """What a launcher calls in place of ssh: with options, a host, and a command for that host's shell."""
        cases = [f'{name}) exec {shlex.join(_entering(host))} sh -c "$*" ;;' for name, host in self.hosts.items()]
        skipping = 'while [ "${1#-}" != "$1" ]; do shift; done'
        self.remote_shell.write_text(
            "\n".join(["#!/bin/sh", skipping, "host=$1; shift", "case $host in", *cases, "esac"])
        )
        self.remote_shell.chmod(0o755)

    def mpiexec(self):
        """The command up to Python's own arguments, from the first host, over TCP alone."""
        launcher, *rest = mpiexec_command(RANKS)
        hosts = ",".join(f"{name}:{slots}" for name, slots in SLOTS.items())
        if is_open_mpi(launcher):
            settings = {"plm_rsh_agent": self.remote_shell, "plm_rsh_no_tree_spawn": 1, "pml": "ob1", "btl": "tcp,self"}
            flags = ["--host", hosts, *(str(word) for setting in settings.items() for word in ("--mca", *setting))]
        else:
            flags = ["-hosts", hosts, "-launcher", "rsh", "-launcher-exec", str(self.remote_shell)]
            flags += ["-genv", "UCX_TLS", "tcp,self", "-genv", "FI_PROVIDER", "tcp"]
        return [*_entering(self.hosts["precond-a"]), launcher, *flags, *rest]

    def received(self, name):
        """The bytes that have reached a host through its cable."""
        lines = Path(f"/proc/{self.hosts[name].pid}/net/dev").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.split()[0] == "eth0:")

    def processes(self):
        """The command lines of whatever runs on the hosts."""
        holders = {str(host.pid) for host in self.hosts.values()}
        networks, found = {Path(f"/proc/{pid}/ns/net").readlink() for pid in holders}, []
        for process in Path("/proc").glob("[0-9]*"):
            try:
                if process.name not in holders and (process / "ns/net").readlink() in networks:
                    found.append((process / "cmdline").read_text().replace("\0", " "))
            except OSError:  # It has ended, or is another user's.
                continue
        return found

    def close(self):
        for holder in self.switch, *self.hosts.values():
            holder.communicate()
