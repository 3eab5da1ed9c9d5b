"""The control port: lines of text, for people and for programs."""
