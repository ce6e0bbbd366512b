"""The widgets that explain, tune and check."""
