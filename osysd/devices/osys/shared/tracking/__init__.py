"""Follows the commands sent to a terminal, to know what state they leave it in."""
