"""Calls that run in the default floating-point mode, whatever mode the host process has set."""

from contextvars import Context


cdef extern from "<fenv.h>":
    ctypedef struct fenv_t:
        pass

    const fenv_t* FE_DFL_ENV
    int fegetenv(fenv_t*)
    int fesetenv(const fenv_t*)


def wrapped(function):
    # Compiled, it adds no frame to a traceback or to the stack level of a warning.
    def call(*arguments, **keywords):
        cdef fenv_t hosts
        fegetenv(&hosts)
        fesetenv(FE_DFL_ENV)
        try:
            # NumPy, gmpy2 and decimal keep their modes in context variables.
            return Context().run(function, *arguments, **keywords)
        finally:
            fesetenv(&hosts)

    return call
