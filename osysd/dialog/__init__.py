"""Dialogs at terminals that book each job exactly once. docs/tutorial.md shows how to write one."""

from osysd.dialog.command import main
from osysd.dialog.runner import JournalReplaced, run
from osysd.dialog.steps import Dialog, Done, Invalid, Job, Next, Wording

__all__ = ["Dialog", "Done", "Invalid", "Job", "JournalReplaced", "Next", "Wording", "main", "run"]
