"""A controller's unbroken run beside the user's own rules."""
