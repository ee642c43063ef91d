"""The embedded broker: a NATS server that speaks MQTT on loopback."""
