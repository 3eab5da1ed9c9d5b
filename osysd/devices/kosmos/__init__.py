"""KOSMOS and MICRA panel meters."""
