import contextlib
import io


@contextlib.contextmanager
def raises(kind, text=""):
    seen = []
    try:
        yield seen
    except kind as error:
        assert text in str(error), str(error)
        seen.append(error)
    else:
        raise AssertionError(f"no {kind}")


def printed(call, *args):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        call(*args)
    return out.getvalue()
