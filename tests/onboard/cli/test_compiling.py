import numba

from onboard.cli.compiling import NOTICE, compile_notice


def test_the_user_is_told_once_that_kernels_compile_and_never_when_they_do_not(caplog):
    with compile_notice():
        compiled = [numba.njit("int64()")(lambda: 1) for _ in range(2)]
    with compile_notice():
        assert compiled[0]() == 1
    assert caplog.messages == [NOTICE]
