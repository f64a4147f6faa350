"""Online beamformers: a channel in, a plan out."""
