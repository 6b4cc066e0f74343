"""The refusal of `NUMBA_DISABLE_JIT`, as a UserError: when a run begins, or else at the first call of a kernel."""

from streamproc.errors import UserError
from streamproc_kernels import environment
from streamproc_kernels.environment import require_jit

__all__ = ["require_jit"]

environment.error_type = UserError
