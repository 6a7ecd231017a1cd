"""What the clinic tells a patient through their device: the care plan, the page, and messages."""
