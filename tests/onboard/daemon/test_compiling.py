import numba

from onboard.daemon.compiling import NOTICE, when_compiling


def test_the_user_is_told_once_that_kernels_compile_and_never_when_they_do_not(caplog):
    with when_compiling():
        compiled = [numba.njit("int64()")(lambda: 1) for _ in range(2)]
    with when_compiling():
        assert compiled[0]() == 1
    assert caplog.messages == [NOTICE]
