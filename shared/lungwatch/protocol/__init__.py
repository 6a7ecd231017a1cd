"""What devices and the host say to each other, and how it gets through."""
