"""Runs the `tablenet` command inside the test's process."""

import contextlib
import io
import json
from dataclasses import dataclass

from tablenet_ir.cli.main import main


@dataclass
class Result:
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def tablenet(*arguments):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code or 0
    return Result(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def succeeds(*arguments):
    result = tablenet(*arguments)
    assert result.code == 0, result.err
    return result.out


def refusal(*arguments):
    """The one line with which the command fails."""
    result = tablenet(*arguments)
    assert result.code == 1
    assert result.err.startswith("error: ") and result.err.count("\n") == 1, result.err
    return result.err
