from argparse import ArgumentParser, Namespace

from popspec.cli.common import OK, add_spec, add_strict, print_diagnostics, refuse_warnings
from popspec.dsl.diagnostics import counted
from popspec.spec_files import compile_spec


def arguments(parser: ArgumentParser) -> None:
    add_spec(parser)
    add_strict(parser)


def main(args: Namespace) -> int:
    compiled = compile_spec(args.spec)
    print_diagnostics(compiled.diagnostics)
    refuse_warnings(args, compiled.diagnostics)
    plan = compiled.plan_or_raise()
    parts = {
        "input": plan.inputs,
        "param": plan.params,
        "rule": plan.rules,
        "output": plan.outputs,
        "check": plan.checks,
    }
    print(f"{args.spec}: no errors ({', '.join(counted(len(found), noun) for noun, found in parts.items())})")
    return OK
