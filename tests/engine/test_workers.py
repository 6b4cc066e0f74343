import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from streamproc.engine.workers import Workers


def test_a_busy_pool_neither_holds_up_the_caller_nor_keeps_its_arrays():
    values, done = np.arange(3), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(done.wait)
        results, watched = Workers(2, pool).map(values.item, [2, 1, 0]), weakref.ref(values)
        del values
        is_freed = watched() is None
        done.set()
    assert (results, is_freed) == ([2, 1, 0], True)
