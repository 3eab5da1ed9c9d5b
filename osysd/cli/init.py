"""`osysd init`: writes a first configuration, or prints a file for the system."""

import argparse
import shlex
from pathlib import Path

from osysd.cli.newconfig import timezone_lines, write_new

_SYSTEM_FILES = {"systemd": "osysd.service", "udev": "99-osysd.rules"}
_TEMPLATE = """\
# The configuration of osysd. As it stands, it runs two simulated terminals and needs no hardware.
# After each change, check it with: osysd check -c FILE

[server]
# The site's name stands in every event.
site = "main"
{timezone}
# Every event is stored in this file. A relative path starts at this file's folder.
# Under systemd, write "/var/lib/osysd/journal.sqlite3".
journal = "journal.sqlite3"
# The page is at http://127.0.0.1:7080. To reach it from other machines, remove the # from the next
# line and from the client at the end of this file.
# web = "tcp:7080"

# A bus is one serial line, with the devices that share it.
[bus.shop]
# One of osys, osys-ethernet, linax, ditel, iso1745, dt102 and niconix.
protocol = "osys"
# "sim://" simulates the devices. For real ones, write a serial port such as "/dev/ttyUSB0",
# or a serial server such as "socket://192.0.2.5:4001".
port = "sim://"
# To find a line's settings and addresses, run: osysd scan PORT --protocol osys
baud = 4800
format = "7E1"

# These keys apply to every device of the bus that does not give its own.
[bus.shop.defaults]
model = "TR80"

# Programs know a device by its name, here "door". People see its label.
[device.door]
bus = "shop"
address = 1
label = "Workshop door"
# If you rename a device, list its old names, so that searches still find its earlier events.
# formerly = ["gate"]

[device.press]
bus = "shop"
address = 2
label = "Press"

# Once there is a client, everybody needs a token. Put a long random one in the file named here.
# [client.office]
# token_file = "office.token"
# role = "write"
"""


def configure(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "-o", "--output", type=Path, default=Path("osysd.toml"), metavar="FILE", help="osysd.toml if left out"
    )
    what.add_argument(
        "--print", type=str.lower, choices=_SYSTEM_FILES, help="print the systemd unit or the udev rules"
    )
    parser.epilog = "An existing file is never overwritten."


def run(options: argparse.Namespace) -> int:
    if options.print:
        print(_system_file(_SYSTEM_FILES[options.print]).read_text(encoding="utf-8"), end="")
        return 0
    write_new(options.output, _TEMPLATE.format(timezone=timezone_lines()))
    print(f"Wrote {options.output}, with two simulated terminals.")
    print(f"Start the server with: osysd run -c {shlex.quote(str(options.output))}")
    print("Then open http://127.0.0.1:7080 in a browser.")
    return 0


def _system_file(name: str) -> Path:
    """A wheel has these files inside the package, and a checkout has them beside it."""
    package = Path(__file__).parent.parent
    packed = package / "etc" / name
    return packed if packed.exists() else package.parent / "etc" / name
