"""The message format, its sequence numbers, the MQTT client and the embedded broker."""
