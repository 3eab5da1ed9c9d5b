"""The store that every event passes through, and the subscriptions that read it."""
