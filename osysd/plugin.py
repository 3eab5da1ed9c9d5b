"""What `twistd osysd` and `twist osysd` run."""

import sys
from pathlib import Path

from twisted.application.service import Service
from twisted.python import usage

from osysd.core.errors import StartupError
from osysd.core.faultlog import warn


class Options(usage.Options):
    optParameters = (("config", "c", None, "The configuration file (TOML)."),)

    def postOptions(self) -> None:
        if not self["config"]:
            raise usage.UsageError("name the configuration file with -c FILE")


def makeService(options: Options) -> Service:
    # Imported here so that the reactor is installed only after `twistd` has chosen one.
    from twisted.internet import reactor

    from osysd.config import ConfigError, load
    from osysd.service import Server

    is_daemon = options.parent is not None and not options.parent.get("nodaemon", True)

    class Plugin(Server):
        def startService(self) -> None:
            """`twistd` and `twist` would bury the reason for not starting in a traceback."""
            try:
                self.start()
            except StartupError as error:
                warn("cannot start", str(error))
                if is_daemon:
                    # `twistd` tells its waiting parent of an exception, but never of an exit.
                    sys.tracebacklimit = 0
                    raise
                print(f"osysd: {error}", file=sys.__stderr__)
                raise SystemExit(1) from None

    try:
        return Plugin(reactor, load(Path(options["config"])))
    except ConfigError as error:
        raise SystemExit(str(error)) from None
