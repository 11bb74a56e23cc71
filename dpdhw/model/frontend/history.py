"""The samples that a stage remembers from one call to the next."""

import numpy as np

from dpdhw.fixed import Words


class History:
    """The last `length` entries of a stream along axis 0, which start as zeros."""

    def __init__(self, length: int, *shape: int) -> None:
        self._kept = np.zeros((length, *shape), dtype=np.int64)

    def before(self, values: Words) -> Words:
        """Those entries, followed by `values`."""
        joined = np.concatenate([self._kept, values])
        self._kept = joined[len(values) :].copy()
        return joined

    def delayed(self, values: Words) -> Words:
        return self.before(values)[: len(values)]
