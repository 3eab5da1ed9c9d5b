"""OSYS shop-floor terminals, on RS-485 and Ethernet."""
