"""Reading and writing files safely, whatever program saved them. Private."""
