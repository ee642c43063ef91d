"""Delivery to Alertmanager, a webhook and an MQTT topic."""
