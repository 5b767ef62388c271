"""`python -m xsweep` is the `xsweep` program."""

import os
import sys

from . import Error, _program

if __name__ == "__main__":
    try:
        program = _program.find()
        os.execve(program, [program, *sys.argv[1:]], _program.environment())
    except (Error, OSError) as error:
        sys.exit(f"error: {error}")
