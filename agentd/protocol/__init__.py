"""The node as a pure state machine. Nothing here opens a socket or a file, or reads a clock."""
