"""The simulated world, which alone holds the true channel. Private."""
