"""The program of a local worker: it answers pickled calls on its standard streams until they close."""

import os
import pickle
import sys
from contextlib import suppress


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must not land among the answers
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):  # the parent has gone
        while True:
            call = pickle.load(sys.stdin.buffer)
            try:
                answer = pickle.dumps((True, pickle.loads(call)()))
            except Exception as error:
                answer = pickle.dumps((False, error))
            answers.write(answer)
            answers.flush()


if __name__ == "__main__":
    serve()
    os._exit(0)  # at once, since an ordinary exit would try again to flush a broken pipe
