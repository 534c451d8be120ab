from argparse import Namespace

from popspec.cli.common import OK, add_spec, complain
from popspec.dsl.diagnostics import counted
from popspec.method import load

arguments = add_spec


def main(args: Namespace) -> int:
    method = load(args.spec)
    complain(method.warnings)
    plan = method._plan
    parts = {
        "input": plan.inputs,
        "param": plan.params,
        "rule": plan.rules,
        "output": plan.outputs,
        "check": plan.checks,
    }
    print(f"{args.spec}: no errors ({', '.join(counted(len(found), noun) for noun, found in parts.items())})")
    return OK
