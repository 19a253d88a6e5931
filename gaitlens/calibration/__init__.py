"""A bundle and healthy walks -> a bundle for a lab's own device, and the report on it."""
