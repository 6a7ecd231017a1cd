"""What a device and the host say to each other. docs/protocol.md describes it."""
