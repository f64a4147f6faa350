"""From STE phases to files that a board house accepts."""
