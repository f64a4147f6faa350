"""Bytes on wires: serial surfaces, VISA instruments and switches. Private to heirs-hil."""
