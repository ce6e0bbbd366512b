"""All of the plugin that needs no Qt."""
