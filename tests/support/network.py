"""A private network of namespaces, which has no link to this machine's own."""

import ctypes
import os
import subprocess
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.servers import program

HUB = "10.0.0.1"
CLONE_NEWNET = 0x40000000


def ip(words):
    subprocess.run([program("ip"), *words.split()], check=True)


@dataclass(frozen=True)
class Machine:
    hub: str
    namespace: str
    port: str
    address: str

    def command(self, *words):
        return [program("ip"), "netns", "exec", self.namespace, *words]

    def cut_off(self):
        """Packets vanish, and neither end is told. With ARP on, the loose port would still take some."""
        ip(f"-n {self.hub} link set {self.port} nomaster arp off")

    def connect(self):
        ip(f"-n {self.hub} link set {self.port} master switch up")


@contextmanager
def _namespace():
    ip(f"netns add {(name := f'windbid-{uuid.uuid4().hex[:8]}')}")
    try:
        ip(f"-n {name} link set lo up")
        yield name
    finally:
        ip(f"netns delete {name}")


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot enter the network namespace")


@contextmanager
def network(count):
    """Gives machines on a switch. Meanwhile this thread, and all that it starts, is at `HUB`."""
    if os.geteuid():
        pytest.skip("only root can make network namespaces")
    with ExitStack() as stack:
        hub, machines = stack.enter_context(_namespace()), []
        # Left to itself, a bridge changes its hardware address with its ports.
        ip(f"-n {hub} link add name switch address 02:00:00:00:00:01 up type bridge")
        ip(f"-n {hub} address add {HUB}/24 dev switch")
        for n in range(2, 2 + count):
            machine = Machine(hub, stack.enter_context(_namespace()), f"port{n}", f"10.0.0.{n}")
            ip(f"-n {hub} link add {machine.port} type veth peer eth0 netns {machine.namespace}")
            ip(f"-n {machine.namespace} address add {machine.address}/24 dev eth0")
            ip(f"-n {machine.namespace} link set eth0 up")
            machine.connect()
            machines.append(machine)
        stack.callback(_enter, stack.enter_context(Path("/proc/thread-self/ns/net").open()))
        _enter(stack.enter_context(Path("/run/netns", hub).open()))
        yield machines
