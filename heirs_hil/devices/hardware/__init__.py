"""The back-end named "hardware": a serial surface and VISA instruments."""
