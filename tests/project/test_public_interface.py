"""Everything here is a promise. Add to it with care, and never take from it."""

import inspect

import pytest
import typer

import tablenet_ir
import tablenet_ir.relax
from support.command import succeeds
from tablenet_ir.cli.application import application

SHEET = "--columns --drop"
RUNNING = "--backend --max-table-bytes --threads"
MODEL = f"{SHEET} --classes --scale --mean --std "
MODEL += "--calib --const --dim --labels --logits --output --state --target -o"
FLAGS = {
    "compile": f"{MODEL} --bits --block --budget --chunk --conv --entry --format --hold-out "
    "--layer --max-drop --min-db --order --planes --rounding --seed --signed "
    "--flash --ram --codebook",
    "run": f"{SHEET} {RUNNING} --output --value -o",
    "eval": f"{SHEET} {RUNNING} --json --labels --reference",
    "inspect": "--json --rows --table",
    "trace": "--json --max-table-bytes --sample",
    "opt": "--calib --list --output --passes --print-after-all -o",
    "edit": "--bits --calib --chunk --entry --output --planes -o",
    "check": "",
    "fmt": "--check",
    "emit": "--backend --max-table-bytes --name --output --package --raw --selftest --target -o "
    "--design --lanes",
    "explore": f"{MODEL} --budget --json",
    "bench": f"{RUNNING} --core --flash-waits --json --reference --samples --target "
    "--design --lanes",
}


def parameters(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(bare))


def test_the_python_api():
    assert dir(tablenet_ir) == [
        *("Module", "TableNetError", "TableNetWarning", "build", "compile", "edit", "emit"),
        *("evaluate", "explore", "inspect", "list_passes", "load", "parse", "run_passes"),
    ]
    assert parameters(tablenet_ir.load) == "(path)"
    assert parameters(tablenet_ir.parse) == "(text)"
    assert parameters(tablenet_ir.Module.save) == "(self, path)"
    assert (
        parameters(tablenet_ir.build) == "(module, backend='tvm', threads=1, max_table_bytes=None)"
    )
    assert parameters(tablenet_ir.compile) == (
        "(model, calibration=None, labels=None, *, bits=None, chunk=None, planes=None, entry=None, "
        "format=None, order=None, signed=None, conv=None, block=None, rounding=None, seed=None, "
        "layers=None, target='host', budget=None, max_drop=None, min_db=None, hold_out=False, "
        "dims=None, logits=False, flash=None, ram=None, codebook=None, const=None, state=None, "
        "columns=None, drop=None, classes=None, scale=None, mean=None, std=None)"
    )
    assert parameters(tablenet_ir.explore) == (
        "(model, calibration, labels=None, *, output=None, target='host', budget=None, dims=None, "
        "logits=False, const=None, state=None, columns=None, drop=None, classes=None, "
        "scale=None, mean=None, std=None)"
    )
    assert parameters(tablenet_ir.evaluate) == (
        "(module, data, labels=None, reference=None, *, backend='tvm', threads=1, "
        "max_table_bytes=None, columns=None, drop=None)"
    )
    assert parameters(tablenet_ir.inspect) == "(module, table=None, rows=None)"
    assert parameters(tablenet_ir.list_passes) == "()"
    assert parameters(tablenet_ir.run_passes) == "(module, passes, calibration=None, *, after=None)"
    assert parameters(tablenet_ir.edit) == (
        "(module, layer, *, bits=None, planes=None, chunk=None, entry=None, calibration=None)"
    )
    assert parameters(tablenet_ir.emit) == (
        "(module, output, backend='c', *, name=None, target=None, package=None, selftest=False, "
        "raw=None, design=None, lanes=None, max_table_bytes=None)"
    )
    assert issubclass(tablenet_ir.TableNetWarning, UserWarning)


def test_the_relax_api():
    assert tablenet_ir.relax.__all__ == ["LowerToTables", "find_target", "to_irmodule"]
    assert (
        parameters(tablenet_ir.relax.to_irmodule)
        == "(module, target=None, name='main', max_table_bytes=None)"
    )


def test_build_says_what_it_takes():
    with pytest.raises(TypeError, match="takes a Module"):
        tablenet_ir.build("model.lut")


def test_the_commands_and_their_flags():
    commands = typer.main.get_command(application()).commands
    found = {
        name: {flag for option in command.params for flag in option.opts if flag.startswith("-")}
        for name, command in commands.items()
    }
    assert found == {name: set(flags.split()) for name, flags in FLAGS.items()}


def test_help_and_version():
    assert succeeds("--version").startswith("tablenet 0.")
    assert all(f"Usage: tablenet {name}" in succeeds(name, "--help") for name in FLAGS)
