"""Random generators that all follow from one seed."""

import zlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Seeds:
    """A seed of its own for each purpose, so that changing one draw leaves the others alone."""

    seed: int

    def seed_for(self, purpose: str) -> int:
        sequence = np.random.SeedSequence([self.seed, zlib.crc32(purpose.encode())])
        return int(sequence.generate_state(1, np.uint64)[0])

    def generator(self, purpose: str) -> np.random.Generator:
        """A new generator, which gives the same values at every call."""
        return np.random.default_rng(self.seed_for(purpose))
