"""DT-102 displays."""
