"""What a terminal is to the server, whether it is polled on a line or connects over Ethernet.

Start with `terminal`, which puts the parts together. Messages come in through `intake`, and commands go
out through `requests`. No part imports `terminal`: each sees it through the protocol in `core`.
"""
