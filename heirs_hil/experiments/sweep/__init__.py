"""Monte Carlo studies: a grid of scenarios, times trials."""
