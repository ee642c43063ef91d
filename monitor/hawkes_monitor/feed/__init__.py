"""The way in: the MQTT client, the embedded broker, the message format and the intake."""
