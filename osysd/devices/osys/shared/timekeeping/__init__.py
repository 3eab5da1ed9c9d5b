"""A terminal's clock, and what needs it: the stamps on entries, and the watchdog."""
