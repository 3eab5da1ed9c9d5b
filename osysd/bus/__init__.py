"""Links, and the timing and queueing of requests on them."""
