"""What a terminal is to the server, whether it is polled on a line or connects over Ethernet."""
