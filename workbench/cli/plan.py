from argparse import Namespace

from popspec.cli.common import OK, add_spec, complain, printable
from popspec.dsl.plan_text import plan_text
from popspec.method import load

arguments = add_spec


def main(args: Namespace) -> int:
    method = load(args.spec)
    complain(method.warnings)
    print(printable(plan_text(method._plan)))
    return OK
