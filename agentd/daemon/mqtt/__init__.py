"""A node's MQTT side: readings come in, and models and predictions go out."""
