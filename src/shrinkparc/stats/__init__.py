"""Statistics on arrays. Nothing here knows a path, a setting or an image."""
