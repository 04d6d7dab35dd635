"""Choosing the one address at which the driver listens for workers."""

import errno
import ipaddress
import socket
from contextlib import suppress
from typing import Any

import psutil

from ..errors import ClusterError
from ..profile import Profile


def networks() -> dict[str, str]:
    """Give this machine's IPv4 address on each of its interfaces."""
    return {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if address.family == socket.AF_INET
    }


def _address_towards(peer: str) -> str | None:
    """Give this machine's address on the network that leads to `peer`. No packet is sent."""
    with suppress(OSError, UnicodeError), socket.socket(type=socket.SOCK_DGRAM) as route:
        route.connect((peer, 9))
        address: str = route.getsockname()[0]
        return None if ipaddress.ip_address(address).is_loopback else address
    return None


def _own_name(submitter: str | None) -> str:
    """Give this machine's name, or an address if the name means loopback here, as on Debian."""
    name = socket.gethostname()
    with suppress(OSError):
        if ipaddress.ip_address(socket.gethostbyname(name)).is_loopback:
            outer = (a for a in networks().values() if not ipaddress.ip_address(a).is_loopback)
            return (submitter and _address_towards(submitter)) or next(outer, name)
    return name


def listening_options(profile: Profile, submitter: str | None = None) -> dict[str, Any]:
    """Give the host and port at which the dask scheduler is to listen.

    It listens on one address, and no packet is sent to find that. A driver in a job passes
    `submitter`, the host that submitted it, since the route to that host is on the cluster's
    network.
    """
    site = profile.batch_scheduler.site_setting("scheduler-options") or {}
    options = {"port": site.get("port", 0)}
    host, interface = profile.host, profile.interface
    if not host and not interface:
        host, interface = site.get("host"), site.get("interface")
        interface = interface or profile.batch_scheduler.site_setting("interface")
        # Sites usually write this address for plain TCP.
        if contact := site.get("contact_address"):
            options["contact_address"] = f"tls://{contact.rpartition('://')[2]}"
    machine = socket.gethostname()
    choices = f"Its interfaces are {', '.join(f'{n} ({a})' for n, a in networks().items())}."
    if host and submitter:  # In a job, a login node's name means the network that leads to it.
        host = _address_towards(host) or host
    if not host and interface:
        if interface not in networks():
            raise ClusterError(f'{machine} has no network interface "{interface}". {choices}')
        host = networks()[interface]
    host = host or _own_name(submitter)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        address = str(socket.getaddrinfo(host.encode(), None, family)[0][4][0])
        if ipaddress.ip_address(address).is_unspecified:
            raise OSError(errno.EINVAL, "that stands for every network, and it listens on one")
        with socket.socket(family) as trial:
            trial.bind((address, 0))
    except OSError as error:
        raise ClusterError(
            f'The driver on {machine} cannot listen at "{host}": {error.strerror}. '
            f"Set interface or host in the profile. {choices}"
        ) from None
    return options | {"host": f"[{address}]" if ":" in address else address}
