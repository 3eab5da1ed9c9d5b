"""The front ends. They know the catalogue and the journal, and no device family."""
