"""What devices and the host say to each other. See docs/integrating.md."""
