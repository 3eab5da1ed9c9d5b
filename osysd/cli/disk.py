"""How much disk a configuration's journal will need."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from osysd.bus.sampling import SampledSettings
from osysd.config import Config
from osysd.journal.sizes import ENTRY_BYTES, sample_bytes

_DAY_SECONDS = 86_400
_YEAR_DAYS = 365
#: Nothing in a configuration says how often people will scan, so entries are priced by this many a day.
_ENTRIES_A_DAY = 1000


def disk_lines(config: Config) -> Iterator[str]:
    rates = [
        _DAY_SECONDS / device.every
        for bus in config.buses.values()
        for device in bus.devices.values()
        if isinstance(device, SampledSettings) and device.every
    ]
    kept = config.server.retention_days
    days = kept or _YEAR_DAYS
    samples = days * sum(rate * sample_bytes(_DAY_SECONDS / rate) for rate in rates)
    entries = _ENTRIES_A_DAY * days * ENTRY_BYTES
    period = f"for {kept:g} days" if kept else "a year, as nothing is ever removed"
    yield f"disk needed {period}:"
    if rates:
        yield f"    about {_size(samples)} for {sum(rates):,.0f} samples a day; a dead_band stores fewer"
    yield f"    about {_size(entries)} for every {_ENTRIES_A_DAY:,} entries a day"
    room = _room(config.journal)
    if room is not None and room < samples + entries:
        span = f"{kept:g} days need" if kept else "one year needs"
        cure = "lower retention_days" if kept else "set retention_days"
        yield (
            f"warning: the journal's disk has room for {_size(room)}, and {span} {_size(samples + entries)}; "
            f"{cure}, {'raise every, ' * bool(rates)}or move the journal to a larger disk"
        )


def _room(journal: Path) -> int | None:
    """What is free, and what the journal already takes. A missing folder is judged by its nearest parent."""
    try:
        journal = journal.resolve()
        folder = next(parent for parent in journal.parents if parent.is_dir())
        return shutil.disk_usage(folder).free + (journal.stat().st_size if journal.exists() else 0)
    except (OSError, RuntimeError, ValueError):
        return None


def _size(count: float) -> str:
    if count >= 1e9:
        return f"{count / 1e9:,.1f} GB"
    return f"{count / 1e6:.0f} MB" if count >= 1e6 else f"{count / 1e3:.0f} kB"
