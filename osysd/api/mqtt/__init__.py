"""The bridge to an MQTT broker: a durable consumer of the journal."""
