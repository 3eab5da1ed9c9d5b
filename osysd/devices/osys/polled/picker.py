"""Chooses which of the waiting commands may go out on a line now."""

from collections.abc import Mapping

import attrs

from osysd.devices.osys.polled.state import Phase
from osysd.devices.osys.polled.station import Station
from osysd.devices.osys.shared.terminal import TerminalRequest

#: How long a command waits for a marker that was asked for. Once the marker has come, the command
#: cannot cause an entry to be flagged as a possible duplicate.
_MARKER_SECONDS = 1.5


@attrs.define
class CommandPicker:
    """Serves for one pass over the queue, because it remembers which commands it has passed over."""

    _stations: Mapping[int, Station]
    _now: float
    #: False while commands have used up their share of the line. Urgent ones go all the same.
    _has_time: bool
    #: The station that the last exchange found empty.
    _emptied: Station | None
    #: If set, only a command for this station may go.
    _only: Station | None
    #: A resting station that has a command waiting. Its turn must begin before the command can go.
    to_wake: Station | None = None
    _passed_command: bool = False
    _passed_broadcast: bool = False

    def may_go(self, request: TerminalRequest) -> bool:
        """Call it for each waiting command, oldest first.

        A broadcast neither overtakes nor is overtaken, so that every screen ends with the newest text.
        """
        if self.to_wake is not None:
            return False
        if not request.urgent and (self._passed_broadcast or not self._has_time):
            return False
        if request.device.broadcast:
            self._passed_broadcast = True
            is_storing = any(s.terminal.source.storing for s in self._stations.values())
            return self._only is None and not self._passed_command and not is_storing
        self._passed_command |= not request.when_empty
        station = self._stations[request.device.address]
        if request.when_empty and not (station is self._emptied and station.is_empty):
            return False
        if self._only is not None:
            return station is self._only
        if station.is_ready() and station.state.phase is Phase.RESTING:
            # A terminal that is never empty is asked for one marker after another.
            waited = self._now - min(station.marker_asked_at, request.queued_at)
            if request.urgent or waited > _MARKER_SECONDS:
                self.to_wake = station
            return False
        return station.is_ready()
