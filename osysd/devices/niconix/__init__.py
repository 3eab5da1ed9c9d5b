"""Niconix keypads."""
